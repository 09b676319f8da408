import jax
import numpy as np
import pytest

from jaxcd.engine.vector.arrays import narrowest
from jaxcd.engine.vector.displaced_links import Homes, count_and_rank
from jaxcd.engine.vector.mapping import NODES_AXIS


@pytest.mark.parametrize(("registers", "size"), [(14, 5), (3, 100)])
def test_counts_and_ranks_are_those_of_comparing_every_two_rows(registers, size):
    random, width = np.random.default_rng(0), registers * size
    neighbors = np.arange(1, registers + 1, dtype=np.uint8)[:, None]
    at_home = random.random((width, 32)) < np.linspace(0, 1, 32)
    displaced_links = random.integers(
        0, registers + 4, at_home.shape, np.uint8
    )  # 0 is an empty row
    keys = np.where(at_home, np.repeat(neighbors, size, 0), displaced_links)
    names = np.argsort(random.random(keys.shape), 0).astype(narrowest(width))

    one_node = jax.tree.map(lambda x: x[None], (keys, Homes(neighbors, at_home), names))
    found = jax.jit(jax.vmap(count_and_rank, axis_name=NODES_AXIS))(*one_node)
    alike, order = keys == keys[:, None], names + width * at_home
    for ours, expected in zip(found, (alike, alike & (order < order[:, None])), strict=True):
        np.testing.assert_array_equal(ours[0][keys > 0], expected.sum(1)[keys > 0])
