"""Kinds of note that a study must tell from the others. Each is a sentence like any other note."""


class NotConverged(str):
    """Why a simulation's intervals cannot be trusted."""


class MethodChoice(str):
    """Which method `auto` chose."""
