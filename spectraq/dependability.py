"""Models of systems that fail. Their tables are given as dictionaries, with a file's keys."""

from scenarios.model.availability import Availability
from scenarios.model.terminals import Terminals

__all__ = ["Availability", "Terminals"]
