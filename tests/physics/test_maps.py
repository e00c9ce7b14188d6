"""Maps, rates and kernels, against exact solutions and QuTiP."""

import numpy as np
import pytest
import qutip
from bath_reference import BATH_TIMES, BATHS, lorentzian, measured_qubit
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import from_bloch, with_tomography_noise
from scipy import integrate
from sklearn.exceptions import NotFittedError

from sklearn_nmqd import (
    DMDRegressor,
    MarkovianEmbedding,
    ReliabilityWarning,
    Trajectory,
    physics,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
OVER_TIME = [
    physics.dynamical_maps,
    physics.canonical_rates,
    physics.memory_kernel,
    physics.non_markovianity,
]


def fit_maps(maps, times):
    return MarkovianEmbedding().fit(physics.trajectories_from_maps(maps, times))


def semigroup(generator, times):
    return [(generator * time).expm() for time in times]


@pytest.fixture(scope="module")
def decaying():
    return fit_maps(lorentzian(BATH_TIMES, *BATHS["weak"])["maps"], BATH_TIMES)


@pytest.mark.parametrize("bath", BATHS)
def test_lorentzian_bath(bath):
    model = fit_maps(lorentzian(BATH_TIMES, *BATHS[bath])["maps"], BATH_TIMES)
    times = np.linspace(0, 10, 377)
    exact = lorentzian(times, *BATHS[bath])
    assert_allclose(physics.dynamical_maps(model, times), exact["maps"], atol=1e-6)
    assert_allclose(physics.memory_kernel(model, times), exact["kernel"], atol=1e-3)
    is_finite = abs(exact["G"]) > 0.01
    rates = physics.canonical_rates(model, times)
    assert_allclose(rates[is_finite], exact["rates"][is_finite], atol=1e-3)


@pytest.mark.parametrize("dims", [[3], [2, 2]], ids=["qutrit", "two qubits"])
@pytest.mark.slow
def test_larger_system_agrees_with_qutip(dims):
    dim, times = np.prod(dims), np.linspace(0, 12, 121)
    hamiltonian = 2 * qutip.rand_herm(dims, density=1, seed=0)
    # These two are traceless and orthonormal, so they are the canonical ones.
    jumps = [qutip.Qobj(qutip.projection(dim, k, k + 1), [dims, dims]) for k in (0, 1)]
    generator = qutip.liouvillian(hamiltonian, [0.3**0.5 * jumps[0], 0.4 * jumps[1]])
    model = fit_maps(semigroup(generator, times), times)

    later = [0, 0.37, 15]
    exact = qutip.propagator(generator, later, options={"atol": 1e-11, "rtol": 1e-10})
    maps = physics.dynamical_maps(model, later)
    assert_allclose(maps, [each.full() for each in exact], atol=1e-6)
    rates = np.pad([0.3, 0.16], (0, dim**2 - 3))
    assert_allclose(physics.canonical_rates(model, later), [rates] * 3, atol=1e-5)
    assert_allclose(physics.memory_kernel(model, later), 0, atol=1e-6)
    assert not physics.non_markovianity(model, times).is_significant
    state, _ = physics.steady_state(model)
    assert_allclose(state, qutip.steadystate(generator).full(), atol=1e-6)


def test_kernel_solves_the_master_equation_of_a_qubit_beside_a_defect():
    x, y, z, one = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.qeye(2)
    hamiltonian = (0.7 * z + 0.4 * y & one) + (one & 0.5 * z) + (0.6 * x & x)
    generator = qutip.liouvillian(hamiltonian, [0.6 * one & qutip.sigmam()])
    times = np.linspace(0, 20, 161)
    steps = semigroup(generator, times)
    kets = qutip.basis(2, 0), qutip.basis(2, 1)
    kets += (kets[0] + kets[1]).unit(), (kets[0] + 1j * kets[1]).unit()
    runs = [
        Trajectory([step((ket & kets[0]).proj()).ptrace(0) for step in steps], times)
        for ket in kets
    ]
    model = MarkovianEmbedding().fit(runs)

    fine = np.linspace(0, 3, 3001)
    maps, kernel = (f(model, fine) for f in OVER_TIME[::2])
    slopes = np.gradient(maps, fine, axis=0, edge_order=2)
    memory = integrate.simpson(kernel[::-1] @ maps, x=fine, axis=0)
    assert abs(memory).max() > 0.1
    assert_allclose(slopes[-1], slopes[0] @ maps[-1] + memory, atol=1e-4)


@settings(max_examples=8)
@given(
    st.floats(0.05, 0.5),
    st.floats(0.05, 0.5),
    st.floats(-3, -0.3) | st.floats(0.3, 3),
    st.sampled_from([1e-9, 1, 1e4]),
)
def test_rates_are_those_of_the_lindbladian_in_any_unit(down, dephasing, turn, unit):
    jumps = [down**0.5 * qutip.sigmam(), (dephasing / 2) ** 0.5 * qutip.sigmaz()]
    generator = qutip.liouvillian(turn * qutip.sigmaz(), jumps)
    times = np.linspace(0, 6, 31)
    model = fit_maps(semigroup(generator, times), unit * times)
    rates = unit * physics.canonical_rates(model, [0, 4.1 * unit])
    assert_allclose(rates, [sorted([down, dephasing, 0])[::-1]] * 2, atol=1e-5)


def test_errors_in_reading_two_coupled_qubits_fake_no_rate():
    one, z, lower = qutip.qeye(2), qutip.sigmaz(), qutip.destroy(2)
    hamiltonian = 0.3 * (z & one) + 0.47 * (one & z) + 0.08 * (z & z)
    jumps = [0.025**0.5 * lower & one, one & 0.015**0.5 * lower]
    times = np.linspace(0, 40, 41)
    maps = semigroup(qutip.liouvillian(hamiltonian, jumps), times)
    paulis = [own.full() for own in (one, qutip.sigmax(), qutip.sigmay(), z)]
    read = [
        [
            paulis[0],
            *((1 - up - down) * own + (down - up) * paulis[0] for own in paulis[1:]),
        ]
        for up, down in [(0.01, 0.08), (0.03, 0.05)]
    ]
    effects, strings = np.kron(*read), np.kron(paulis, paulis)
    runs = [
        Trajectory(
            np.einsum("tij,kji,kab->tab", run.values, effects, strings) / 4, times
        )
        for run in physics.trajectories_from_maps(maps, times)
    ]
    rates = physics.canonical_rates(MarkovianEmbedding().fit(runs), [2])
    assert_allclose(rates[0], [0.05, 0.03, *[0] * 13], atol=1e-3)


@pytest.mark.parametrize("purity", [1, 0.9])
def test_the_negative_rate_of_a_redfield_equation_stays(purity):
    hamiltonian = 0.3 * qutip.sigmaz() + 0.2 * qutip.sigmax()
    bath = qutip.sigmaz(), lambda w: 0.03 * (w > 0)
    generator = qutip.bloch_redfield_tensor(
        hamiltonian, [bath], sec_cutoff=-1, fock_basis=True
    )
    times = np.linspace(0, 40, 41)
    pure = physics.trajectories_from_maps(semigroup(generator, times), times)
    mixed = (pure[0].values + pure[1].values) / 2
    runs = [Trajectory(mixed + purity * (run.values - mixed), times) for run in pure]
    rates = physics.canonical_rates(MarkovianEmbedding().fit(runs), [2])
    assert rates[0, -1] < -0.4 * rates[0, 0]


def test_errors_cover_the_truth_and_grow_where_the_map_is_singular():
    exact = lorentzian(BATH_TIMES, *BATHS["strong"])
    X = measured_qubit(exact["maps"], BATH_TIMES, 2000, np.random.default_rng(0), True)
    model = MarkovianEmbedding().fit(X)
    for function, name in zip(OVER_TIME, ["maps", "rates", "kernel"], strict=False):
        values, std = function(model, BATH_TIMES, return_std=True)
        assert np.mean(abs(values - exact[name]) <= 1.96 * std + 1e-9) > 0.9
        assert std[3].max() < 0.2 * abs(exact[name][3]).max()
    rates, std = physics.canonical_rates(model, BATH_TIMES, return_std=True)
    is_singular = abs(exact["G"]) < 0.03
    assert is_singular[:20].any()
    assert (std > abs(rates))[is_singular].all()


def test_maps_start_at_the_origin_of_the_clock(decaying):
    runs = physics.trajectories_from_maps(
        physics.dynamical_maps(decaying, BATH_TIMES), BATH_TIMES
    )
    late = MarkovianEmbedding().fit([Trajectory(r.values, r.times + 50) for r in runs])
    for function in OVER_TIME[:3]:
        assert_allclose(function(late, [50, 52]), function(decaying, [0, 2]), atol=1e-6)
    with pytest.raises(ValueError, match="before the origin"):
        physics.dynamical_maps(late, [2])


@pytest.mark.parametrize("form", [qutip.to_super, qutip.to_choi, qutip.Qobj.full])
def test_runs_from_maps_start_at_their_preparations(form):
    generator = qutip.liouvillian(qutip.sigmay() + qutip.sigmaz(), [qutip.sigmam()])
    maps = semigroup(generator, [0.5, 1])
    runs = physics.trajectories_from_maps([form(each) for each in maps], [0.5, 1])
    starts = from_bloch([[0, 0, 1], [0, 0, -1], [1, 0, 0], [0, 1, 0]])
    for run, start in zip(runs, starts, strict=True):
        assert_allclose(run.times, [0, 0.5, 1])
        states = [start, *(each(qutip.Qobj(start)).full() for each in maps)]
        assert_allclose(run.values, states, atol=1e-12)


@pytest.mark.parametrize(
    ("maps", "times", "message"),
    [
        (np.eye(4), [0], "shape"),
        (np.ones((2, 3, 3)), [0, 1], "shape"),
        ([np.eye(4), np.eye(9)], [0, 1], "one size"),
        ([np.eye(4), np.full((4, 4), np.nan)], [0, 1], "Map 1 is not finite"),
        ([np.eye(4)] * 2, [0, 1, 2], "one time for each"),
        ([np.diag([1, 1, -1, 1])] * 2, [0, 1], "Hermitian"),
    ],
)
def test_bad_maps(maps, times, message):
    with pytest.raises(ValueError, match=message):
        physics.trajectories_from_maps(maps, times)


def test_transposed_maps_draw_a_warning():
    maps = lorentzian(BATH_TIMES, *BATHS["weak"])["maps"]
    with pytest.warns(ReliabilityWarning, match="transposed"):
        physics.trajectories_from_maps(maps.swapaxes(1, 2), BATH_TIMES)


@pytest.mark.parametrize(
    ("starts", "lacking"),
    [
        ([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]], r"3 of the 4.*\(\+Z\)"),
        ([[0, 0, 1], [0, 0, -1], [1, 0, 0]], r"3 of the 4.*\(\+Y\)"),
        ([[0, 0, 1], [0, 0, -1]], r"2 of the 4.*\(\+X\) and .*\(\+Y\)"),
    ],
)
def test_lacking_preparation_is_named(starts, lacking):
    decay = np.exp(-np.arange(40) / 15)[:, None]
    clean = from_bloch(np.array(starts)[:, None] * decay)
    model = MarkovianEmbedding().fit(with_tomography_noise(clean, 0.005, 0))
    for function in OVER_TIME:
        with pytest.raises(ValueError, match=lacking):
            function(model, [0, 1])


def test_drift_between_like_runs_is_no_preparation():
    t = np.arange(40)
    starts, turns = [1, 1j, -1, 1], [0.3, 0.3, 0.3, 0.4]
    across = np.c_[starts] * np.exp((1j * np.c_[turns] - 0.03) * t)
    along = np.c_[[0, 0, 0, 0.02]] * np.exp(-0.03 * t)
    X = from_bloch(np.stack([across.real, across.imag, along], axis=-1))
    with pytest.raises(ValueError, match=r"3 of the 4.*\(\+Z\)"):
        physics.dynamical_maps(MarkovianEmbedding().fit(X), [1])


@pytest.mark.parametrize("function", OVER_TIME)
def test_model_or_times_that_cannot_serve(function, decaying):
    observables = MarkovianEmbedding().fit([np.exp(-np.arange(20) / 5)])
    with pytest.raises(ValueError, match="need whole density matrices"):
        function(observables, [0, 1])
    with pytest.raises(ValueError, match="got DMDRegressor"):
        function(DMDRegressor(), [0, 1])
    with pytest.raises(NotFittedError):
        function(MarkovianEmbedding(), [0, 1])
    for times in [], [0, np.nan], [[0, 1]], "soon":
        with pytest.raises(ValueError, match="finite numbers"):
            function(decaying, times)


def test_saved_model_gives_the_same_errors(decaying, tmp_path):
    decaying.save(tmp_path / "model.npz")
    loaded = MarkovianEmbedding.load(tmp_path / "model.npz")
    assert_allclose(
        *(physics.canonical_rates(m, [1], return_std=True) for m in (loaded, decaying)),
        atol=1e-14,
    )


def test_maps_may_come_from_a_generator():
    times = np.arange(4.0)
    unitaries = [(-1j * time * qutip.sigmax()).expm() for time in times]
    listed = physics.trajectories_from_maps(unitaries, times)
    generated = physics.trajectories_from_maps(iter(unitaries), times)
    assert_allclose(generated[0].values, listed[0].values)


@pytest.mark.parametrize("state", [qutip.basis(2, 0), qutip.maximally_mixed_dm(2)])
def test_states_are_no_maps(state):
    with pytest.raises(ValueError, match="Map 0 is a state"):
        physics.trajectories_from_maps([state, state], [0, 1])


def test_runs_are_no_times():
    times = np.arange(12.0)
    maps = [(time * qutip.lindblad_dissipator(qutip.sigmam())).expm() for time in times]
    runs = physics.trajectories_from_maps(maps, times)
    model = MarkovianEmbedding().fit(runs)
    for wrong in runs, [times, times[:5]]:
        with pytest.raises(ValueError, match="Pass one grid"):
            physics.dynamical_maps(model, wrong)
