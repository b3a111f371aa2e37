"""Zatschler (2004), chapters 3 and 4: one modulated queue with batches and negative customers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.reader import load
from validation.reproduce.charts import Chart, Curve
from validation.reproduce.entries import Entry, corrected, printed_in, printed_table, to_the_digit
from validation.reproduce.items import Effort, Outputs, figures, item, solved

#: What was meant by a printed value, and what went wrong.
SLIPS = {
    "1.11857e-5": ("1.18570e-5", "A digit is doubled."),
    "0.7798059": ("0.07798059", "A zero is missing."),
    "0.887580": ("0.888758", "A digit is missing."),
    "1.245": ("0.900", "The thesis's own F(t) is steepest at 0.900."),
}
DOUBLE_POLE = 0.6587182746986538


def _queue(scenario: str, changes: Mapping[str, Any] | None = None) -> Any:
    return solved(load(scenario, changes))["queue"]


def _entry(quantity: str, printed: str, value: float) -> Entry:
    if printed in SLIPS:
        return corrected(quantity, printed, value, *SLIPS[printed])
    return to_the_digit(quantity, printed, value)


def _eigenvalues(section: str, ours: Any) -> Outputs:
    printed = printed_in("zatschler", f"{section} eigenvalues")
    for k, (text, value) in enumerate(zip(printed.split(), ours, strict=True), start=1):
        yield _entry(f"eigenvalue {k}", text, float(value.real))


def _levels(jobs: Any, count: int, numbers: tuple[str, str]) -> Outputs:
    joint = jobs.joint(count)
    folded = joint.reshape(-1, 4)
    for number, title, table in zip(
        numbers, ("folded in two", "unfolded"), (folded, joint), strict=True
    ):
        curves = [Curve(f"phase {k}", range(len(p)), p) for k, p in enumerate(table.T, start=1)]
        yield Chart(number, title, "level", "probability", curves)


@item("eigenvalues that turn complex", "section-3.4.1", *figures("3.2 3.3"))
def complex_eigenvalues(_: Effort) -> Outputs:
    from scipy.optimize import brentq

    def pair(speed: float) -> Any:
        cycle = {"environments.mode.generator": (speed * np.roll(np.eye(3), 1, axis=1)).tolist()}
        return np.sort_complex(_queue("sojourn-cyclic", cycle).eigenvalues[:2])

    meeting = brentq(lambda speed: (np.diff(pair(speed))[0] ** 2).real, 0.1, 1, xtol=1e-6)
    yield to_the_digit("the speed k at which two eigenvalues meet", "0.27", meeting)
    speeds = np.sort([*np.linspace(0.02, 1, 50), meeting])
    pairs = np.array([pair(speed) for speed in speeds])
    parts = ("3.2", "real", pairs.real), ("3.3", "imaginary", np.sort(pairs.imag))
    for number, part, values in parts:
        curves = [Curve(f"eigenvalue {k + 1}", speeds, values[:, k]) for k in (0, 1)]
        yield Chart(number, "the two smallest eigenvalues", "speed k", f"{part} part", curves)


@item("a finite queue", "section-3.9", "section-3.8.2", *figures("3.9 3.10"))
def finite_queue(_: Effort) -> Outputs:
    yield (
        "The probabilities are those printed for spectral expansion. The thesis's other column "
        "shows the rounding errors of its own matrix-geometric program."
    )
    queue = _queue("g-queue-finite")
    yield from _eigenvalues("section-3.9", queue.spectrum)
    for room, level, *printed in printed_table("zatschler", "section-3.9"):
        ours = _queue("g-queue-finite", {"L": int(room)}).jobs.joint(int(level) + 1)[-1]
        for k in 0, 1:
            yield _entry(f"L = {room}: {level} jobs, phase {k + 1}", printed[k], float(ours[k]))
    yield from _levels(queue.jobs, 16, ("3.9", "3.10"))


@item("an unbounded queue with two streams", "section-3.8.7", *figures("3.11 3.12"))
def unbounded_queue(_: Effort) -> Outputs:
    queue = _queue("g-queue-two-streams")
    yield from _eigenvalues("section-3.8.7", queue.eigenvalues)
    yield from _levels(queue.jobs, 32, ("3.11", "3.12"))


def _terms(section: str, response: Any) -> Outputs:
    """The thesis's F(t) counts killed jobs as never done, and halves the oscillating terms."""
    for k, parts in enumerate(printed_in("zatschler", f"{section} terms"), start=1):
        rate, power = float(parts.get("rate", 0)), int(parts.get("power", 0))
        term = min(
            (t for t in response.terms if t.power == power), key=lambda t: abs(t.rate - rate)
        )
        scale = (1 - response.kill_probability) / (2 if term.frequency else 1)
        for part in (part for part in parts if part != "power"):
            value = getattr(term, part) * (scale if part in ("coefficient", "sine") else 1)
            yield to_the_digit(f"F(t), term {k} ({term.kind}): {part}", parts[part], float(value))


@item("response times with batches and kills", "section-4.4", *figures("4.1 4.2"))
def exponential_terms(_: Effort) -> Outputs:
    queue = _queue("sojourn-batches")
    response, times = queue.response, np.linspace(0, 25, 201)
    yield from _eigenvalues("section-4.4", queue.eigenvalues)
    yield from _terms("section-4.4", response)
    near = np.linspace(0.5, 2, 15001)
    mode = near[np.diff(response.terms(near)).argmax()]
    yield _entry("the likeliest response time", "1.245", float(mode))
    done = Curve("F", times, (1 - response.kill_probability) * response.cdf(times))
    yield Chart("4.1", "all jobs", "time t", "probability of being served by t", [done])
    density = Curve("f", times, response.pdf(times))
    yield Chart("4.2", "served jobs", "response time", "density", [density])


@item("response times that oscillate", "section-4.5", "figure-4.3")
def oscillating_terms(_: Effort) -> Outputs:
    queue, times = _queue("sojourn-cyclic"), np.linspace(0, 3, 121)
    first, dominant = queue.eigenvalues[[0, -1]]
    yield to_the_digit("eigenvalues 1 and 2, real part", "0.271723", float(first.real))
    yield to_the_digit("eigenvalues 1 and 2, imaginary part", "0.0653162", float(abs(first.imag)))
    yield _entry("eigenvalue 3", "0.887580", float(dominant.real))
    yield from _terms("section-4.5", queue.response)
    (term,) = (term for term in queue.response.terms if term.frequency)
    slope = replace(
        term,
        coefficient=term.frequency * term.sine - term.rate * term.coefficient,
        sine=-term.frequency * term.coefficient - term.rate * term.sine,
    )
    yield to_the_digit("f(t), coefficient of the cosine", "0.0433529", slope.coefficient)
    yield to_the_digit("f(t), coefficient of the sine", "-0.00740526", slope.sine)
    curve = Curve("oscillation", times, slope(times))
    yield Chart("4.3", "the oscillating terms", "response time", "density", [curve])


@item("response times with a double pole", "section-4.6", "figure-4.4")
def erlang_terms(_: Effort) -> Outputs:
    queue, times = _queue("sojourn-batches", {"f": DOUBLE_POLE}), np.linspace(0, 8, 161)
    yield from _eigenvalues("section-4.6", queue.eigenvalues)
    yield from _terms("section-4.6", queue.response)
    (term,) = (term for term in queue.response.terms if term.kind == "erlang")
    slope = to_the_digit("f(t), Erlang term", "0.5771171", -term.rate * term.coefficient)
    yield slope.explained("Only the seventh digit is off, and its source in F(t) has six.")
    curve = Curve("erlang", times, -term.rate * term(times))
    yield Chart("4.4", "the Erlang term", "response time", "density", [curve])
