"""What to measure in a model of terminals."""

from enum import IntEnum

from scenarios.model.terminals import CPU, REPAIR, TERMINALS, Terminals
from sim.bins import Bins
from sim.plan import JOBS, LEVELS, Gauge, Plan, Ratio, Turn
from sim.replication import Sum

#: Failures that take less than this share of the time change no mean, and need not be seen.
NEGLIGIBLE_SHARE = 1e-8


class Place(IntEnum):
    """The rows of a reading. Terminals that think count as SERVING, and so do busy crews."""

    TERMINALS = 0
    REPAIR = 1
    CPU = 2


class Failure(IntEnum):
    """The turns of a reading."""

    TERMINAL = 0
    CPU = 1


def terminals_plan(model: Terminals) -> Plan:
    pool, cpu = model.terminals, model.cpu
    at_terminals = {
        "mean_working": Ratio(Sum.OPERATIVE),
        "mean_thinking": Ratio(Sum.SERVING),
        "utilization": Ratio(Sum.SERVING, scale=1 / pool.count, is_share=True),
    }
    at_repair = {
        "mean_busy": Ratio(Sum.SERVING),
        "utilization": Ratio(Sum.SERVING, scale=1 / model.crews, is_share=True),
    }
    at_cpu = {
        **{name: LEVELS[name] for name in ("mean_jobs", "p_empty", "throughput")},
        **{name: JOBS[name] for name in ("mean_response", "mean_wait")},
        "utilization": Ratio(Sum.SERVING, is_share=True),
        "availability": Ratio(Sum.OPERATIVE, is_share=True),
    }
    jobs_flow = pool.think_rate > 0
    gauges = [
        Gauge(TERMINALS, at_terminals, levels=False, responses=False, active=jobs_flow),
        Gauge(REPAIR, at_repair, levels=False, responses=False, active=jobs_flow),
        Gauge(CPU, at_cpu, active=jobs_flow),
    ]
    turns = [
        Turn(
            "failures of terminals", pool.count * pool.rates[0] > NEGLIGIBLE_SHARE * pool.rates[1]
        ),
        Turn("failures of the CPU", cpu.rates[0] > NEGLIGIBLE_SHARE * cpu.rates[1]),
    ]
    pace = min(pool.count * pool.think_rate, cpu.service_rate)
    pace += min(pool.count * pool.rates[0], model.crews * pool.rates[1]) + min(cpu.rates)
    bins = Bins(Bins.bits_for(len(gauges)), (1 / cpu.service_rate,) * len(gauges))
    return Plan(gauges, turns, bins, first_horizon=128 / (pace or 1.0))
