import numpy as np
import qutip
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import assert_states

from sklearn_nmqd._core.coordinates import nearest_states, to_coordinates, to_matrices

dims, seeds = st.integers(2, 6), st.integers(0, 1000)


@given(dims, seeds)
def test_coordinates_are_an_isometry(dim, seed):
    matrix = qutip.rand_herm(dim, density=1, seed=seed).full()
    coordinates = to_coordinates(matrix)
    assert_allclose(np.linalg.norm(coordinates), np.linalg.norm(matrix))
    assert_allclose(to_matrices(coordinates), matrix, atol=1e-12)


@given(dims, seeds)
def test_nearest_state_is_a_projection(dim, seed):
    matrix, state = (
        qutip.rand_herm(dim, density=1, seed=seed).full(),
        qutip.rand_dm(dim, seed=seed).full(),
    )
    nearest = nearest_states(matrix)
    assert_states(nearest)
    # What defines the projection on a convex set: no member lies at an acute angle.
    assert np.vdot(matrix - nearest, state - nearest).real <= 1e-10
    assert_allclose(nearest_states(state), state, atol=1e-12)
