"""What one decomposition decides for itself, and how any of them is run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from analytic.decomposition.fixed_point import Traffic, components, is_loop, iterate
from analytic.decomposition.nodes import Node, feeders_of, links_into
from analytic.load.stability import station_loads
from analytic.markov.dense import Array
from analytic.qbd.process import require_within_limits
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.queue import Queue, station_queue
from scenarios.errors import LimitError
from scenarios.model.network import Network
from scenarios.results.table import Metrics

#: The most phases that a station may have once those of its feeders are multiplied in.
MAX_JOINT_PHASES = 1024
TYPICAL_SWEEPS = 10


class Scheme(ABC):
    """How a station's departures are described, and how its successors take that in."""

    def __init__(self, network: Network) -> None:
        self.network, self.links = network, links_into(network)
        #: Each station with its own sources only.
        self.alone = {name: station_queue(network, name) for name in network.stations}
        #: Each station as it was last solved.
        self.nodes: dict[str, Node] = {}
        self._feeders = {name: [link.feeder for link in to] for name, to in self.links.items()}

    @abstractmethod
    def first_guess(self, name: str, throughput: float) -> Array:
        """The description of Poisson departures at this rate."""

    @abstractmethod
    def queue(self, name: str, traffic: Traffic) -> Queue:
        """The station, fed by its sources and by stand-ins for the traffic of its feeders."""

    @abstractmethod
    def traffic(self, name: str, node: Node) -> Array:
        """The description of a solved station's departures."""

    @abstractmethod
    def borrowed_phases(self, name: str) -> int:
        """What the stand-ins multiply the station's own number of phases by."""

    def batched_streams(self, name: str) -> int:
        """How many of the stand-ins come in batches."""
        return 0

    def restated(self, name: str, metrics: Metrics) -> Metrics:
        """The metrics of the real station, from those of the queue that was solved."""
        return metrics

    def notes(self) -> Iterator[str]:
        """Each simplification, as what follows the method's name in a sentence."""
        yield from ()

    def solve(self, method: str, max_sweeps: int) -> dict[str, Any]:
        """Bring `nodes` to the fixed point. Returns the evidence for it."""
        phases, nodes, feeding = self.phases(method), self.nodes, feeders_of(self.links)
        traffic = {}
        for load in station_loads(self.network):
            leaving = 1 - self.alone[load.station].feedback
            throughput = leaving * min(load.arrival_rate, load.service_capacity)
            traffic[load.station] = self.first_guess(load.station, throughput)

        def update(name: str, traffic: Traffic) -> Array:
            nodes[name] = Node(self.queue(name, traffic))
            return self.traffic(name, nodes[name]) if name in feeding else traffic[name]

        history = iterate(self._feeders, traffic, update, max_sweeps)
        for name, node in nodes.items():
            node.require_stable(name)
        self.nodes = {name: nodes[name] for name in self.network.stations}
        return {
            "iterations": len(history),
            "history": history,
            "residual": max(node.state.evidence["residual"] for node in nodes.values()),
            "phases": max(phases.values()),
        }

    def phases(self, method: str) -> dict[str, int]:
        """The size of each station's matrices. Raises at once if any is past the limits."""
        sizes = {}
        for name, queue in self.alone.items():
            borrowed = self.borrowed_phases(name)
            own = Unrolled(queue).phases + queue.phases * self.batched_streams(name)
            sizes[name] = size = borrowed * own
            if borrowed > 1 and size > MAX_JOINT_PHASES:
                count = f"{size:,}" if size < 10**12 else f"over 10^{len(str(size)) - 1}"
                raise LimitError(
                    f"{method} needs {count} phases at {name}, past the limit of "
                    f"{MAX_JOINT_PHASES:,}. Use joint-state-local or a -modulated method with a "
                    "smaller depth (or with none given), use poisson or weighted, or simulate."
                )
            require_within_limits(size, min(queue.servers, queue.capacity or queue.servers) + 1)
        return sizes

    def seconds(self) -> float:
        """A rough run time on one core."""
        total, phases = 0.0, self.phases("")
        for group in components(self._feeders):
            for name in group:
                size, levels = phases[name], self.alone[name].servers
                once = 1e-3 + 3e-9 * size**3 + (20 + levels) * (1e-4 + 5e-10 * size**3)
                total += once * (TYPICAL_SWEEPS if is_loop(group, self._feeders) else 1)
        return total
