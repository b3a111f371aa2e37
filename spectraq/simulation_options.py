"""The options of a simulation, which several public functions take, and which are written once.

In the source such a function ends in `**options: Unpack[Options]`, which type checkers read.
`help` and `inspect.signature` show each option by name instead, with its default and its meaning.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import Parameter, cleandoc, signature
from typing import Any, TypeVar

from sim.settings import Options, Settings
from spectraq.progress import terminal_monitor

Function = TypeVar("Function", bound=Callable[..., Any])

_PLACEHOLDER = "**options: Those of a simulation."
_DESCRIPTIONS = """\
engine: "compiled", or the far slower "simpy".
    precision: The relative half-width wanted for mean_jobs at every station, or for
        unavailability. A simulation runs until it is reached.
    confidence: The level of the intervals.
    seed: By default a fresh one, which the result records in `run["seed"]`.
    workers: How many cores to use; by default all. The numbers do not depend on it.
    max_time: The seconds allowed for each simulation, by default 600, and for each method.
    completions: Simulate this many service completions in all, and not to a precision.
    executor: A `concurrent.futures` executor that does the work in place of this machine.
    precision_of: The relative half-widths wanted for further metrics, such as
        {"response_p99": 0.02, "cpu.loss_probability": 0.1}.
    control_variates: False leaves every mean as it was measured, which takes a longer run."""


def names_simulation_options(function: Function) -> Function:
    """Spell out `**options` in the function's signature and in its docstring."""
    written, defaults = signature(function), signature(Settings).parameters
    *own, _ = written.parameters.values()
    named = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=defaults[name].default, annotation=kind)
        for name, kind in Options.__annotations__.items()
    ]
    function.__signature__ = written.replace(parameters=own + named)  # type: ignore[attr-defined]
    function.__doc__ = cleandoc(function.__doc__ or "").replace(_PLACEHOLDER, _DESCRIPTIONS)
    return function


@contextmanager
def settings_for(function: Callable[..., Any], options: Options) -> Iterator[Settings]:
    """With a progress bar. An unknown option may be a misspelling of any of the function's."""
    with terminal_monitor() as monitor:
        yield Settings.of(options, monitor, signature(function).parameters)
