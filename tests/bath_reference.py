"""A qubit in a Lorentzian bath, in closed form, and its tomography with shots."""

from typing import Any

import numpy as np

from sklearn_nmqd import Trajectory, physics

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The coupling and the width of a Lorentzian bath; above half the width, it is strong.
BATHS = {"strong": (5.0, 1.0), "weak": (0.3, 1.0)}
BATH_TIMES = np.linspace(0, 8, 101)


def measured(
    means: np.ndarray, times: np.ndarray, shots: int, rng: Any, errors: bool
) -> Trajectory:
    """Averages of outcomes ±1, with their usual error bars; three make a qubit."""
    values = 2 * rng.binomial(shots, (1 + means.clip(-1, 1)) / 2) / shots - 1
    variances = (1 - values**2) / shots
    if means.ndim == 2:
        across, along = variances[:, :2].sum(axis=1), variances[:, 2]
        values = (np.eye(2) + np.tensordot(values, PAULI, 1)) / 2
        variances = np.array([[along, across], [across, along]]).transpose(2, 0, 1) / 4
    return Trajectory(values, times, np.sqrt(variances) if errors else None)


def measured_qubit(
    maps: np.ndarray, times: np.ndarray, shots: int, rng: Any, errors: bool
) -> list[Trajectory]:
    runs = physics.trajectories_from_maps(maps, times)
    means = (np.einsum("tij,kji->tk", run.values, PAULI).real for run in runs)
    return [measured(own, times, shots, rng, errors) for own in means]


def lorentzian(times: np.ndarray, coupling: float, width: float) -> dict[str, Any]:
    """A qubit whose level 1 decays, with the amplitude G(t), into a resonant bath."""
    root = np.sqrt(complex(width**2 - 2 * coupling * width))
    decay, half = np.exp(-width * times / 2), root * times / 2
    G = (decay * (np.cosh(half) + width / root * np.sinh(half))).real
    slope = (-coupling * width / root * decay * np.sinh(half)).real
    maps = np.zeros((len(times), 4, 4))
    maps[:, 0, 0], maps[:, 0, 3] = 1, 1 - G**2
    maps[:, 1, 1], maps[:, 2, 2], maps[:, 3, 3] = G, G, G**2
    rates = np.sort(np.outer(-2 * slope / G, [1, 0, 0]))[:, ::-1]

    # The kernels follow from the Laplace transforms of G and of its square.
    strength, kernel = coupling * width / 2, np.zeros_like(maps)
    kernel[:, 1, 1] = kernel[:, 2, 2] = -strength * np.exp(-width * times)
    root = np.sqrt(complex(width**2 - 8 * strength))
    half = root * times / 2
    swing = (np.cosh(half) + width / root * np.sinh(half)).real
    kernel[:, 0, 3] = 2 * strength * np.exp(-1.5 * width * times) * swing
    kernel[:, 3, 3] = -kernel[:, 0, 3]
    blp = np.diff(abs(G)).clip(min=0).sum()
    return {"G": G, "maps": maps, "rates": rates, "kernel": kernel, "blp": blp}
