"""The error for a station that receives more jobs than it can serve."""

from scenarios.errors import UnstableError


class OverloadError(UnstableError):
    """A queue grows without end, as against a deadlock or a mean that is infinite."""


def overloaded(station: str, arriving: float, most: float) -> OverloadError:
    """For an overload that only solving reveals."""
    load = f" (load {arriving / most:.4g})" if most else ""
    return OverloadError(
        f"{station} is overloaded: jobs arrive at {arriving:.6g} but it can serve {most:.6g} once "
        f"any blocking, breakdowns and kills are counted{load}. Add servers, serve faster or set "
        "capacity."
    )
