"""How often the quantities of `sklearn_nmqd.physics` are right, where all is known."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics

from .common import Job, from_bloch, to_bloch

# What is measured, and each line's (frequency, lifetime, shape, amplitude).
SIGNALS = {
    "decay": ("real", [(0, 12, "exponential", 0.9)]),
    "exponential fringe": ("real", [(0.23, 15, "exponential", 0.9)]),
    "gaussian fringe": ("real", [(0.23, 18, "gaussian", 0.9)]),
    "exponential beat": (
        "real",
        [(0.2, 20, "exponential", 0.5), (0.26, 16, "exponential", 0.4)],
    ),
    "gaussian beat": (
        "real",
        [(0.2, 22, "gaussian", 0.5), (0.26, 22, "gaussian", 0.4)],
    ),
    "exponential qubit": (
        "qubit",
        [(0, 30, "exponential", 0.8), (-0.17, 15, "exponential", 0.9)],
    ),
    "gaussian qubit": (
        "qubit",
        [(0, 30, "exponential", 0.8), (-0.17, 18, "gaussian", 0.9)],
    ),
}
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
        values = from_bloch(values)
        variances = np.array([[along, across], [across, along]]).transpose(2, 0, 1) / 4
    return Trajectory(values, times, np.sqrt(variances) if errors else None)


def measured_qubit(
    maps: np.ndarray, times: np.ndarray, shots: int, rng: Any, errors: bool
) -> list[Trajectory]:
    runs = physics.trajectories_from_maps(maps, times)
    return [measured(to_bloch(run.values), times, shots, rng, errors) for run in runs]


def fringes(signal: str, seed: int, errors: bool) -> list[Trajectory]:
    (kind, truth), rng = SIGNALS[signal], np.random.default_rng(seed)
    t = np.linspace(0, 40, 101)
    waves = [
        size * np.exp(2j * np.pi * f * t - (t / life) ** (1 + (shape == "gaussian")))
        for f, life, shape, size in truth
    ]
    if kind == "real":
        return [measured(sum(waves).real, t, 1000, rng, errors)]
    across = waves[1] * np.exp(2j * np.pi * rng.random())
    bloch = np.column_stack([across.real, across.imag, 0.8 - waves[0].real])
    return [measured(bloch, t, 1000, rng, errors)]


def judge_lines(signal: str, errors: bool, seed: int) -> dict[str, Any]:
    X = fringes(signal, seed, errors)
    found = physics.lines(MarkovianEmbedding().fit(X), X).sort_values("frequency")
    names = ["frequency", "lifetime", "shape", "amplitude"]
    truth = pd.DataFrame(sorted(SIGNALS[signal][1]), columns=names)
    if list(found["shape"]) != list(truth["shape"]):
        return {"exact": False}
    result: dict[str, Any] = {"exact": True}
    for name in "frequency", "lifetime", "amplitude":
        misses = abs(found[name].to_numpy() - truth[name].to_numpy())
        is_inside = misses <= 1.96 * found[f"{name}_stderr"].to_numpy()
        if (counts := truth[name].to_numpy() != 0).any():
            result[f"{name}_covered"] = is_inside[counts].mean()
    return result


def lines(job: Job) -> None:
    """With 1,000 shots: exactly the true lines, and values within 1.96 errors."""
    signals = list(SIGNALS)[-1:] if job.quick else SIGNALS
    rows = job.tabulate(
        judge_lines, signal=signals, errors=[False, True], seed=job.seeds(100)
    )
    table = rows.drop(columns="seed").groupby(["signal", "errors"], sort=False).mean()
    job.save("physics_lines", table.reset_index())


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


def judge_clean(bath: str) -> dict[str, float]:
    maps = lorentzian(BATH_TIMES, *BATHS[bath])["maps"]
    model = MarkovianEmbedding().fit(physics.trajectories_from_maps(maps, BATH_TIMES))
    times = np.linspace(0, 8, 801)
    exact = lorentzian(times, *BATHS[bath])
    is_finite = abs(exact["G"]) > 0.01
    rates = physics.canonical_rates(model, times)
    return {
        "maps": abs(physics.dynamical_maps(model, times) - exact["maps"]).max(),
        "rates": abs(rates - exact["rates"])[is_finite].max(),
        "kernel": abs(physics.memory_kernel(model, times) - exact["kernel"]).max(),
        "backflow": abs(physics.non_markovianity(model, times).blp - exact["blp"]),
        "true_backflow": exact["blp"],
    }


def clean(job: Job) -> None:
    """The largest errors for a Lorentzian bath; the rates where |G| exceeds 0.01."""
    job.save("physics_clean", job.tabulate(judge_clean, bath=BATHS))


def memoryless(rng: Any) -> dict[str, Any]:
    """A detuned qubit that relaxes, and may be dephased and driven."""
    detuning, drive = rng.uniform(0, 3, 2) * [1, rng.random() < 0.5]
    relaxation, dephasing = rng.uniform(0.05, 0.5, 2) * [1, rng.random() < 0.5]
    hamiltonian, one = np.array([[detuning, drive], [drive, -detuning]]) / 2, np.eye(2)
    generator = -1j * (np.kron(one, hamiltonian) - np.kron(hamiltonian, one))
    jumps = np.array([[0, 1], [0, 0]]), np.diag([1, -1]) / np.sqrt(2)
    for rate, jump in zip((relaxation, dephasing), jumps, strict=True):
        loss = np.kron(one, jump.T @ jump) + np.kron(jump.T @ jump, one)
        generator += rate * (np.kron(jump, jump) - loss / 2)
    return {
        "maps": linalg.expm(BATH_TIMES[:, None, None] * generator),
        "rates": np.sort([relaxation, dephasing, 0])[::-1],
        "kernel": 0.0,
        "blp": 0.0,
    }


def exact_dynamics(bath: str, rng: Any) -> dict[str, Any]:
    if bath == "memoryless":
        return memoryless(rng)
    if bath == "gaussian":  # Dephasing by slow noise, whose rate grows but is positive.
        coherences = np.exp(-((BATH_TIMES / 4) ** 2))
        return {
            "maps": np.array([np.diag([1, c, c, 1]) for c in coherences]),
            "rates": np.outer(BATH_TIMES / 8, [1, 0, 0]),
            "blp": 0.0,
        }
    return lorentzian(BATH_TIMES, *BATHS[bath])


def judge_memory(bath: str, errors: bool, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    exact = exact_dynamics(bath, rng)
    X = measured_qubit(exact["maps"], BATH_TIMES, 2000, rng, errors)
    model = MarkovianEmbedding().fit(X)
    memory = physics.non_markovianity(model, BATH_TIMES)
    result = {
        "significant": memory.is_significant,
        "backflow_covered": abs(memory.blp - exact["blp"]) <= 1.96 * memory.blp_stderr,
    }
    for name, function in {
        "maps": physics.dynamical_maps,
        "rates": physics.canonical_rates,
        "kernel": physics.memory_kernel,
    }.items():
        if name in exact:
            values, std = function(model, BATH_TIMES, return_std=True)
            misses = abs(values - exact[name])
            result[f"{name}_covered"] = np.mean(misses <= 1.96 * std + 1e-9)
    return result


def memory(job: Job) -> None:
    """With 2,000 shots: how often memory is found, and values within 1.96 errors."""
    rows = job.tabulate(
        judge_memory,
        bath=["strong", "memoryless"] + ([] if job.quick else ["weak", "gaussian"]),
        errors=[True] if job.quick else [False, True],
        seed=job.seeds(50),
    )
    table = rows.drop(columns="seed").groupby(["bath", "errors"], sort=False).mean()
    job.save("physics_memory", table.reset_index())


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [clean, lines, memory], argv).run()


if __name__ == "__main__":
    main()
