"""The iteration that finds the deciding eigenvalues of a large unbalanced feeder, against LAPACK on all of them."""

import circuits
import numpy as np
import pytest
from scipy.linalg import block_diag

from vvc_fast.common.spectrum import MAX_DENSE, outermost, outermost_of
from vvc_fast.control.stability import margin_of
from vvc_fast.network.feeder import grid_of

HOUSES = 2 * MAX_DENSE


@pytest.fixture(scope="module")
def reactance(tmp_path_factory):
    """The street's cables, which have more R than X, branching at random."""
    generator, text = np.random.default_rng(0), circuits.STREET
    for k in range(10, HOUSES + 10):
        start, phase, metres = generator.integers(k), generator.integers(1, 4), generator.uniform(5, 60)
        text += (
            f"new line.l{k} bus1=b{start}.1.2.3.4 bus2=b{k}.1.2.3.4 phases=4 linecode=cable length={metres} units=m\n"
            f"new pvsystem.pv{k} phases=1 bus1=b{k}.{phase}.4 kv=0.231 kva=0.5 pmpp=0.4 vminpu=0.5 vmaxpu=1.5\n"
        )
    feeder = circuits.quietly(circuits.write(tmp_path_factory.mktemp("houses"), text=text))
    return grid_of(feeder).topologies[0].reactance


@pytest.mark.parametrize(("q_share", "p_share"), [(1, 0), (1, 0.5), (0, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_margins_are_those_of_the_dense_matrix(reactance, q_share, p_share, seed):
    (r, x), generator = reactance.sensitivities(), np.random.default_rng(seed)
    q_weights, p_weights = generator.uniform(-0.2, 1, (2, len(x))).clip(min=0) * [[q_share], [p_share]]
    found = reactance.eigenvalues_with_p(q_weights, p_weights)
    dense = outermost(np.linalg.eigvals(x * q_weights + r * p_weights))
    for loop_gain in np.array([0.01, 0.3, 3]) / np.abs(dense).max():
        for delay_steps in (0, 4):
            expected = margin_of(0.045, loop_gain * dense, delay_steps)
            assert margin_of(0.045, loop_gain * found, delay_steps) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("small", [-0.003, 0.0005 + 0.01j])
def test_a_small_eigenvalue_that_decides_is_found(small):
    """Most are larger, and lie on the positive axis as a feeder's do."""
    pair = [[small.real, small.imag], [-small.imag, small.real]]
    matrix = block_diag(pair, np.diag(np.arange(1, 500) ** -0.7))
    corners = outermost_of(lambda vectors: matrix @ vectors, len(matrix))
    assert np.abs(corners - small).min() < 1e-6
    assert np.abs(corners).max() == pytest.approx(1)


@pytest.mark.parametrize("value", [0, 2])
def test_a_matrix_of_rank_one_or_none_ends_the_iteration(value):
    corners = outermost_of(lambda vectors: value * vectors.mean(axis=0) + 0 * vectors, HOUSES)
    assert np.abs(corners).max() == pytest.approx(value)
