"""Kinds of note that a study must tell from the others. Each is a sentence like any other note."""


class NotConverged(str):
    """Why a simulation's intervals cannot be trusted."""


class MethodChoice(str):
    """Which method `auto` chose."""


class Gap(str):
    """That a metric which was asked for is not given, and what would give it."""


class Detail(str):
    """Background that changes the meaning of no number. Tables give it only with --verbose."""
