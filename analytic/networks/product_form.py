"""Jackson networks, in which every station behaves as an M/M/c queue on its own."""

from dataclasses import dataclass

import numpy as np

from analytic.networks.erlang import ErlangQueue
from analytic.strip.solution import level_metrics
from scenarios.errors import ConvergenceError
from scenarios.model.features import unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.values import highest
from scenarios.results import RESPONSE_PERCENTILES, Kind, Result, ratio, rows_from


@dataclass(frozen=True)
class ProductForm:
    name: str = "product-form"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        return unhandled(model, handled=())

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        flows, entering, residual = _traffic(model)
        queues = {
            name: ErlangQueue(flows.get(name, 0.0), _service_rate(station), station.server_count)
            for name, station in model.stations.items()
        }
        metrics = {name: _metrics(queue) for name, queue in queues.items()}
        jobs = sum(queue.jobs.mean() for queue in queues.values())
        metrics[SYSTEM] = {
            "mean_jobs": jobs,
            "throughput": entering,
            "mean_response": ratio(jobs, entering),
            "mean_wait": ratio(sum(queue.mean_waiting for queue in queues.values()), entering),
        }
        notes: tuple[str, ...] = ()
        if len(queues) == 1 and not next(iter(model.stations.values())).successors:
            (only,) = queues
            metrics[SYSTEM] |= {name: metrics[only][name] for name in RESPONSE_PERCENTILES}
        else:
            notes = ("product-form gives no percentiles of the end-to-end response time.",)
        rows = rows_from(self.name, {k: v | model.constants(k) for k, v in metrics.items()})
        evidence = {"evidence": {"residual": residual}}
        return Result(model, rows, notes, evidence, self.name, self.kind, queues)


def _service_rate(station: Station) -> float:
    return sum(highest(stream.rate) for stream in station.service)


def _traffic(network: Network) -> tuple[dict[str, float], float, float]:
    """Each station's flow, the flow from outside, and the traffic equations' residual."""
    index = {name: i for i, name in enumerate(n for n in network.stations if n in network.fed)}
    outside, routing = np.zeros(len(index)), np.zeros((len(index), len(index)))
    for source in network.sources.values():
        if network.can_fire(source):
            for name, share in source.routes.items():
                outside[index[name]] += share * highest(source.rate)
    for name, i in index.items():
        for successor, chance in network.stations[name].successors.items():
            routing[i, index[successor]] = chance
    flows = np.linalg.solve(np.eye(len(index)) - routing.T, outside)
    residual = float(np.abs(outside + flows @ routing - flows).sum() / (flows.sum() or 1))
    if not residual < 1e-10:
        raise ConvergenceError("The traffic equations cannot be solved accurately. Simulate.")
    return dict(zip(index, flows.tolist(), strict=True)), float(outside.sum()), residual


def _metrics(queue: ErlangQueue) -> dict[str, float | None]:
    flow = queue.arrival_rate
    return level_metrics(queue.jobs, None) | {
        "throughput": flow,
        "utilization": queue.load,
        "mean_response": ratio(queue.jobs.mean(), flow),
        "mean_wait": ratio(queue.mean_waiting, flow),
        **{
            name: queue.response.quantile(p) if flow else None
            for name, p in RESPONSE_PERCENTILES.items()
        },
    }
