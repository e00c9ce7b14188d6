"""Curves such as chemical physicists publish and want to extend.

Each source maps a seed to a case. Energies are in units of a typical coupling between
sites, and ħ = k_B = 1. The solvers are shallow: their errors are part of the data.
"""

from collections.abc import Callable

import numpy as np
import qutip
from numpy.random import Generator, default_rng
from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver, UnderDampedBath
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.linalg import expm

from .scores import Case, continuation

N_STEPS = 1200


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def published(rng: Generator, run: np.ndarray) -> Case:
    """A run as a paper gives it: ended once it settles, thinned, and printed."""
    left = abs(run - run[-1]).reshape(len(run), -1).max(axis=1)
    end = max(np.flatnonzero(left > 0.01 * left.max())[-1], 100)
    stride = max(end // rng.integers(100, 400), 1)
    printed = run[:end:stride][:600].round(rng.integers(4, 9))
    return continuation(printed[None], round(rng.choice([0.3, 0.4]) * len(printed)))


def aggregate(rng: Generator, n_sites: int) -> np.ndarray:
    """The Hamiltonian of a disordered chain of pigments, with dipolar couplings."""
    positions = np.cumsum(rng.uniform(0.85, 1.3, n_sites))
    distances = abs(positions[:, None] - positions)
    np.fill_diagonal(distances, np.inf)
    return np.diag(rng.normal(0, 1.2, n_sites)) - distances**-3


def heom(hamiltonian, baths: list, depth: int, duration: float) -> np.ndarray:
    """The states that follow the first basis state, from QuTiP's hierarchy."""
    solver = HEOMSolver(hamiltonian, baths, depth, options={"progress_bar": False})
    start = qutip.fock_dm(hamiltonian.shape[0], 0)
    result = solver.run(start, np.linspace(0, duration, N_STEPS))
    return np.array([state.full() for state in result.states])


def heom_sites(seed: int) -> Case:
    """Populations of a dimer or a trimer with a Drude bath on each site."""
    rng = default_rng([seed, 1])
    n_sites = 2 + seed % 2
    reorganisation = (0.1, 0.5, 2.0)[seed % 3] * log_uniform(rng, 0.6, 1.6)
    cutoff, temperature = log_uniform(rng, 0.3, 1.5), rng.uniform(1, 2.5)
    baths = [
        DrudeLorentzPadeBath(
            qutip.fock_dm(n_sites, site), reorganisation, cutoff, temperature, Nk=0
        )
        for site in range(n_sites)
    ]
    hamiltonian = qutip.Qobj(aggregate(rng, n_sites))
    states = heom(hamiltonian, baths, 16 - 3 * n_sites, rng.uniform(15, 35))
    return published(rng, np.einsum("tii->ti", states).real)


def heom_spin_boson(seed: int) -> Case:
    """A spin's state, or its polarisation, in a Drude bath or beside a damped mode."""
    rng = default_rng([seed, 2])
    z, temperature = qutip.sigmaz(), log_uniform(rng, 0.5, 2)
    if seed % 2:
        reorganisation, cutoff = log_uniform(rng, 0.03, 1), log_uniform(rng, 0.2, 2)
        bath = DrudeLorentzPadeBath(z, reorganisation, cutoff, temperature, Nk=1)
    else:
        coupling, width, frequency = rng.uniform([0.4, 0.2, 1], [1.2, 0.8, 2.5])
        bath = UnderDampedBath(z, coupling, width, frequency, temperature, Nk=1)
    hamiltonian = rng.uniform(0, 1) * z + rng.uniform(0.4, 1) * qutip.sigmax()
    states = heom(hamiltonian, [bath], 8, rng.uniform(20, 40))
    polarisation = (states[:, :1, 0] - states[:, 1:, 1]).real
    return published(rng, polarisation if seed % 3 else states)


def tcl2(
    hamiltonian: np.ndarray, amplitude: complex, cutoff: float, times: np.ndarray
) -> np.ndarray:
    """Site populations when each site's bath has C(t) = amplitude exp(-cutoff t)."""
    energies, basis = np.linalg.eigh(hamiltonian)
    gaps = energies[:, None] - energies
    sites = np.einsum("na,nb->nab", basis, basis).astype(complex)
    exponents = cutoff + 1j * gaps

    def derivative(time: float, flat: np.ndarray) -> np.ndarray:
        state = flat.reshape(gaps.shape)
        memory = -amplitude * np.expm1(-exponents * time) / exponents * sites
        half = np.sum(memory @ state @ sites - sites @ memory @ state, axis=0)
        return (-1j * gaps * state + half + half.conj().T).ravel()

    states = solve_ivp(
        derivative, times[[0, -1]], sites[0].ravel(), t_eval=times, rtol=1e-7, atol=1e-9
    ).y
    return (sites.reshape(len(sites), -1) @ states).real.T


def time_local(seed: int) -> Case:
    """Populations of 2 to 7 sites under Redfield rates that build up in time."""
    rng = default_rng([seed, 3])
    cutoff, temperature = log_uniform(rng, 0.15, 1), rng.uniform(1, 2.5)
    amplitude = log_uniform(rng, 0.05, 0.4) * (2 * temperature - 1j * cutoff)
    times = np.linspace(0, rng.uniform(15, 35), N_STEPS)
    hamiltonian = aggregate(rng, 2 + seed % 6)
    return published(rng, tcl2(hamiltonian, amplitude, cutoff, times))


def volterra(kernel: np.ndarray, force: np.ndarray, dt: float) -> np.ndarray:
    """Solve dP/dt = force(t) - ∫ kernel(t - s) P(s) ds from P = 1, to second order."""
    values, slope = np.ones(len(kernel)), force[0]
    for n in range(1, len(kernel)):
        values[n] = values[n - 1] + dt * slope
        terms = kernel[n::-1] * values[: n + 1]
        next_slope = force[n] - dt * (terms.sum() - (terms[0] + terms[-1]) / 2)
        values[n] += dt * (next_slope - slope) / 2
        slope = next_slope
    return values


def memory_kernel(seed: int) -> Case:
    """A spin in a cold Ohmic bath, in the non-interacting blip approximation."""
    rng = default_rng([seed, 4])
    kondo = (0.07, 0.2, 0.6)[seed % 3] * log_uniform(rng, 0.7, 1.4)
    cutoff, temperature = rng.uniform(2.5, 7.5), log_uniform(rng, 0.05, 0.5)
    bias = rng.uniform(0, 2 * temperature)
    times, dt = np.linspace(0, rng.uniform(30, 60), N_STEPS, retstep=True)
    thermal = np.sinc(1j * temperature * times).real  # sinh(πTt) / πTt
    blip = ((1 + 1j * cutoff * times) * thermal) ** (-2 * kondo)
    force = cumulative_trapezoid(blip.imag * np.sin(bias * times), times, initial=0)
    polarisation = volterra(blip.real * np.cos(bias * times), force, dt)[:, None]
    populations = (1 + polarisation * [1, -1]) / 2
    return published(rng, populations if seed % 2 else polarisation)


def mean_populations(
    hamiltonian: np.ndarray,
    shifts: Callable[[np.ndarray], np.ndarray],
    n_trajectories: int,
    dt: float,
) -> np.ndarray:
    """Average wave functions whose site energies move by `shifts` at every step.

    `shifts` maps populations to energies, both of shape (n_trajectories, n_sites).
    """
    half_step = expm(-0.5j * dt * hamiltonian)
    waves = np.zeros((n_trajectories, len(hamiltonian)), complex)
    waves[:, 0] = 1
    means = []
    for _ in range(N_STEPS):
        means.append(np.mean(abs(waves) ** 2, axis=0))
        waves = waves @ half_step
        waves = (waves * np.exp(-1j * dt * shifts(abs(waves) ** 2))) @ half_step
    return np.array(means)


def ehrenfest(seed: int) -> Case:
    """Populations of 2 to 7 sites that push on classical oscillators."""
    rng = default_rng([seed, 5])
    n_sites, n_trajectories, n_modes = 2 + seed % 6, rng.integers(200, 500), 20
    reorganisation, temperature = log_uniform(rng, 0.08, 0.8), rng.uniform(0.7, 2.5)
    dt = rng.uniform(12, 25) / N_STEPS
    # Each mode takes an equal share of a Drude bath's reorganisation energy.
    quantiles = (np.arange(n_modes) + rng.random((n_sites, n_modes))) / (n_modes + 1)
    frequencies = log_uniform(rng, 0.3, 1) * np.tan(np.pi / 2 * quantiles)
    turn = np.exp(-1j * dt * frequencies)
    share = 2 * reorganisation / n_modes
    modes = rng.normal(size=(n_trajectories, n_sites, n_modes, 2)) @ [1, 1j]
    modes *= np.sqrt(share * temperature)

    def shifts(populations: np.ndarray) -> np.ndarray:
        centres = -share * populations[..., None]
        modes[:] = centres + turn * (modes - centres)
        return modes.real.sum(axis=-1)

    hamiltonian = aggregate(rng, n_sites)
    return published(rng, mean_populations(hamiltonian, shifts, n_trajectories, dt))


def coloured_noise(seed: int) -> Case:
    """Populations of 2 to 4 sites whose energies are Ornstein-Uhlenbeck processes."""
    rng = default_rng([seed, 6])
    n_sites, n_trajectories = 2 + seed % 3, rng.integers(200, 1000)
    strength, dt = log_uniform(rng, 0.3, 1.5), rng.uniform(12, 25) / N_STEPS
    kept = np.exp(-dt / log_uniform(rng, 0.5, 10))
    noise = rng.normal(size=(n_trajectories, n_sites))

    def shifts(_: np.ndarray) -> np.ndarray:
        noise[:] = kept * noise + np.sqrt(1 - kept**2) * rng.normal(size=noise.shape)
        return strength * noise

    hamiltonian = aggregate(rng, n_sites)
    return published(rng, mean_populations(hamiltonian, shifts, n_trajectories, dt))


def static_disorder(seed: int) -> Case:
    """The state of a closed dimer, or populations of 2 to 5 sites, over an ensemble."""
    rng = default_rng([seed, 7])
    n_sites = (2, 2, 2, 3, 4, 5)[seed % 6]
    disorder = rng.normal(
        0, log_uniform(rng, 0.15, 1), (rng.integers(200, 600), n_sites, 1)
    )
    hamiltonians = aggregate(rng, n_sites) + disorder * np.eye(n_sites)
    energies, bases = np.linalg.eigh(hamiltonians)
    times = np.linspace(0, rng.uniform(15, 35), N_STEPS)
    waves = (bases * bases[:, :1]) @ np.exp(-1j * energies[..., None] * times)
    states = np.einsum("rit,rjt->tij", waves, waves.conj()) / len(waves)
    return published(rng, np.einsum("tii->ti", states).real if seed % 6 else states)


def nonexponential(seed: int) -> Case:
    """A power-law or Gaussian decay to a plateau, with or without an oscillation."""
    rng = default_rng([seed, 8])
    times = np.linspace(0, 1, N_STEPS)[:, None]
    if seed % 2:
        envelope = (1 + (times / rng.uniform(0.03, 0.15)) ** 2) ** -rng.uniform(0.2, 1)
    else:
        envelope = np.exp(-((times / rng.uniform(0.3, 0.6)) ** 2))
    frequency = rng.uniform(20, 80) if seed % 3 else 0
    plateau = rng.uniform(0, 0.4)
    signal = plateau + (1 - plateau) * envelope * np.cos(frequency * times)
    return published(rng, signal)


SIMULATIONS = (
    heom_sites,
    heom_spin_boson,
    time_local,
    memory_kernel,
    ehrenfest,
    coloured_noise,
    static_disorder,
    nonexponential,
)
