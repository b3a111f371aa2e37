"""What to measure in a model of terminals."""

from enum import IntEnum

from scenarios.model.terminals import CPU, REPAIR, TERMINALS, Terminals
from sim.output.bins import Bins
from sim.output.estimands import Estimands
from sim.output.specs import JOBS, LEVELS, Ratio, RowSpec
from sim.replication import Sum
from sim.terminals.inputs import TerminalsInputs


class TerminalsRow(IntEnum):
    """The rows of a reading. Terminals that think count as SERVING, and so do busy crews."""

    TERMINALS = 0
    REPAIR = 1
    CPU = 2


def terminals_estimands(model: Terminals) -> Estimands:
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
    specs = [
        RowSpec(TERMINALS, at_terminals, levels=False, responses=False, active=jobs_flow),
        RowSpec(REPAIR, at_repair, levels=False, responses=False, active=jobs_flow),
        RowSpec(CPU, at_cpu, active=jobs_flow),
    ]
    event_rate = min(pool.count * pool.think_rate, cpu.service_rate)
    event_rate += min(pool.count * pool.rates[0], model.crews * pool.rates[1]) + min(cpu.rates)
    bins = Bins(Bins.bits_for(len(specs)), (1 / cpu.service_rate,) * len(specs))
    return Estimands(specs, TerminalsInputs(model), bins, first_horizon=128 / (event_rate or 1.0))
