"""The kernels count no references, and must leave none behind."""

import gc

import numba
import numpy as np
import pytest

import spectraq as sq
from sim.compiled.generators import lend_generators


def generators_alive():
    gc.collect()
    return sum(type(each) is np.random.Generator for each in gc.get_objects())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {"completions": 1000}) for name in ("mmc", "raw-strip", "terminals", "database")],
        *[(name, {"horizon": 10, "replications": 64}) for name in ("mmc", "raw-strip")],
    ],
)
@pytest.mark.study
def test_a_simulation_leaves_no_generator_alive(name, options):
    sq.simulate(name, seed=1, workers=1, **options)  # Compiling may keep some.
    before = generators_alive()
    sq.simulate(name, seed=2, workers=1, **options)
    assert generators_alive() == before


@pytest.mark.parametrize("counts_references", [False, True])
def test_compiled_code_draws_the_stream_of_numpy(counts_references):
    lend_generators()
    draw = numba.njit(_nrt=counts_references)(lambda rng: rng.random())
    rng = np.random.default_rng(1)
    assert [draw(rng), draw(rng), rng.random()] == np.random.default_rng(1).random(3).tolist()
