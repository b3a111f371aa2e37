"""Kinds of note that a study must tell from the others. Each is a sentence like any other note."""


class NotConverged(str):
    """Why a simulation's intervals cannot be trusted."""


class MethodChoice(str):
    """Which method `auto` chose."""


class Detail(str):
    """Background that changes the meaning of no number. Tables give it only with --verbose."""
