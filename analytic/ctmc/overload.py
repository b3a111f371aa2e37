"""The error for an overload that only solving reveals."""

from scenarios.errors import UnstableError


def overloaded(station: str, arriving: float, most: float) -> UnstableError:
    load = f" (load {arriving / most:.4g})" if most else ""
    return UnstableError(
        f"{station} is overloaded: jobs arrive at {arriving:.6g} but it can serve {most:.6g} once "
        f"any blocking, breakdowns and kills are counted{load}. Serve faster or set capacity."
    )
