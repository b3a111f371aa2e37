"""What to measure in a model of terminals."""

from enum import IntEnum

from scenarios.model.terminals import CPU, REPAIR, TERMINALS, Terminals
from sim.output.bins import Bins
from sim.output.estimands import JOBS, LEVELS, Gauge, Plan, Ratio
from sim.replication import Sum
from sim.terminals.inputs import TerminalsInputs


class Place(IntEnum):
    """The rows of a reading. Terminals that think count as SERVING, and so do busy crews."""

    TERMINALS = 0
    REPAIR = 1
    CPU = 2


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
    pace = min(pool.count * pool.think_rate, cpu.service_rate)
    pace += min(pool.count * pool.rates[0], model.crews * pool.rates[1]) + min(cpu.rates)
    bins = Bins(Bins.bits_for(len(gauges)), (1 / cpu.service_rate,) * len(gauges))
    return Plan(gauges, TerminalsInputs(model), bins, first_horizon=128 / (pace or 1.0))
