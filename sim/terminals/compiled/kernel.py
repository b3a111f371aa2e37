"""Terminals are alike and every time is exponential, so counts and one clock are enough."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scenarios.model.terminals import Terminals
from sim.compiled.accounting import coarse_bin, level_bin
from sim.compiled.draws import after
from sim.compiled.jit import entry, hot, prepare
from sim.compiled.network import EVENTS_PER_SLICE
from sim.compiled.records import (
    BIN_FIELDS,
    SUMS,
    Record,
    Rng,
    as_matrix,
    bin_fields,
    record_type,
    table,
)
from sim.inputs.tallies import Moment
from sim.output.bins import Bins
from sim.replication import Goal, Histograms, Reading, Start
from sim.terminals.estimands import TerminalsRow
from sim.terminals.inputs import TerminalsInputs

# `work` is how long the job at the head has been served for.
STATE = record_type(
    ints=f"""count crews jobs failed down head events completions failed_tally cpu_tally
        time_offset {BIN_FIELDS}""",
    floats="""think_rate failure_rate repair_rate service_rate cpu_failure_rate cpu_repair_rate
        since due work""",
)
AT_TERMINALS, AT_REPAIR, AT_CPU = map(int, TerminalsRow)
_SUM = Moment.SUM.value


@entry
def run_terminals(
    states: Any, arrivals: Any, sums: Any, levels: Any, responses: Any, tallies: Any, rng: Rng,
    until: float, goal: int,
) -> bool:  # fmt: skip
    """`arrivals` is a ring of the times at which the jobs at the CPU arrived."""
    state = states[0]
    for _ in range(EVENTS_PER_SLICE):
        up = 1 - state.down
        thinking = (state.count - state.jobs - state.failed) * up
        # Running totals of the rates.
        send = thinking * state.think_rate
        serve = send + up * (state.jobs > 0) * state.service_rate
        fail = serve + thinking * state.failure_rate
        repair = fail + min(state.failed, state.crews - state.down) * state.repair_rate
        total = repair + (state.cpu_failure_rate if up else state.cpu_repair_rate)
        if state.due < 0:
            state.due = after(state.since, total, rng)

        done = state.completions >= goal or state.due > until
        now = state.since if state.completions >= goal else min(state.due, until)
        tallies[state.failed_tally + state.failed, _SUM] += now - state.since
        tallies[state.cpu_tally + state.down, _SUM] += now - state.since
        _account(state, sums, levels, thinking, now)
        if done:
            return True

        point, state.due = rng.random() * total, -1.0
        state.events += 1
        if point < send:
            tail = state.head + state.jobs
            arrivals[tail - state.count * (tail >= state.count)] = now
            state.jobs += 1
            sums[AT_CPU].admitted += 1
        elif point < serve:
            _complete(state, sums[AT_CPU], responses, now - arrivals[state.head])
        elif point < fail:
            state.failed += 1
        elif point < repair:
            state.failed -= 1
        else:
            state.down = up
    return False


@hot
def _account(state: Record, sums: Any, levels: Any, thinking: int, now: float) -> None:
    terminals, repair, cpu = sums[AT_TERMINALS], sums[AT_REPAIR], sums[AT_CPU]
    elapsed, state.since = now - state.since, now
    terminals.time = repair.time = cpu.time = now
    terminals.serving += elapsed * thinking
    terminals.operative += elapsed * (state.count - state.failed)
    repair.serving += elapsed * min(state.failed + state.down, state.crews)
    operative = elapsed * (1 - state.down)
    cpu.operative += operative
    cpu.jobs += elapsed * state.jobs
    cpu.empty += elapsed * (state.jobs == 0)
    cpu.serving += operative * (state.jobs > 0)
    state.work += operative * (state.jobs > 0)
    levels[AT_CPU, level_bin(state, state.jobs)] += elapsed


@hot
def _complete(state: Record, cpu: Record, responses: Any, response: float) -> None:
    cpu.served += 1
    cpu.response += response
    cpu.wait += max(response - state.work, 0.0)
    index = coarse_bin(response, state.time_shift, state.time_offset)
    responses[AT_CPU, min(max(index, 0), responses.shape[1] - 1)] += 1
    state.head = state.head + 1 if state.head + 1 < state.count else 0
    state.jobs -= 1
    state.work = 0.0
    state.completions += 1


class CompiledTerminals:
    def __init__(self, model: Terminals, bins: Bins) -> None:
        pool, cpu = model.terminals, model.cpu
        self.bins, self.tallies = bins, TerminalsInputs(model).layout
        settings = {
            "failed_tally": self.tallies.first("failed"),
            "cpu_tally": self.tallies.first("cpu"),
            "count": pool.count,
            "crews": model.crews,
            "think_rate": pool.think_rate,
            "failure_rate": pool.rates[0],
            "repair_rate": pool.rates[1],
            "service_rate": cpu.service_rate,
            "cpu_failure_rate": cpu.rates[0],
            "cpu_repair_rate": cpu.rates[1],
            "due": -1.0,
            "time_offset": bins.time_offsets[TerminalsRow.CPU],
        }
        self.state = table([settings | bin_fields(bins)], STATE)

    def prepare(self, announce: Callable[[], None]) -> None:
        arguments = self(Start(np.random.SeedSequence(0))).arguments(Goal())
        prepare(run_terminals, arguments, announce)

    def __call__(self, start: Start) -> "_Replication":
        return _Replication(self, start)


class _Replication:
    def __init__(self, maker: CompiledTerminals, start: Start) -> None:
        self._bins, self._rng = maker.bins, Rng(start.seed)
        self._state, self._sums = maker.state.copy(), np.zeros(len(TerminalsRow), SUMS)
        self._arrivals = np.zeros(self._state["count"][0])
        self._histograms, self._tallies = maker.bins.empty(), maker.tallies.empty()

    def arguments(self, goal: Goal) -> tuple[Any, ...]:
        levels, responses, _ = self._histograms
        arrays = self._state, self._arrivals, self._sums, levels, responses, self._tallies
        return *arrays, self._rng, float(goal.time), goal.completions

    def advance(self, goal: Goal) -> bool:
        return run_terminals(*self.arguments(goal))

    def read(self) -> Reading:
        state, sums = self._state[0], as_matrix(self._sums).copy()
        present = np.zeros(len(TerminalsRow), np.int64)
        present[TerminalsRow.CPU] = state["jobs"]
        return Reading(
            sums, present, self._tallies.copy(), int(state["events"]), int(state["completions"])
        )

    def take_histograms(self) -> Histograms:
        taken, self._histograms = self._histograms, self._bins.empty()
        return taken
