"""The chain of very many servers, which decides their station's capacity."""

import pytest

from analytic.load.stability import station_loads
from tests.helpers.support import queue


@pytest.mark.parametrize("together", [0, 0.02])
def test_each_of_many_servers_is_up_as_often_as_one_alone(together):
    """A global failure or repair makes one state a neighbour of all the others."""
    rules = {"failure_rate": 0.1, "repair_rate": 1}
    rules |= {"global_failure_rate": together, "global_repair_rate": 2 * together}
    (load,) = station_loads(queue(1, 1, servers=10_000, breakdowns=rules))
    up = (1 + 2 * together) / (1.1 + 3 * together)
    assert load.service_capacity == pytest.approx(10_000 * up, rel=1e-10)
