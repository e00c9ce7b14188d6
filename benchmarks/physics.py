"""How often the quantities of `sklearn_nmqd.physics` are right, where all is known."""

from typing import Any

import numpy as np
from scipy import linalg

from sklearn_nmqd import MarkovianEmbedding, physics
from tests.bath_reference import BATH_TIMES, BATHS, lorentzian, measured_qubit

from .common import Job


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
    Job(__doc__, [clean, memory], argv).run()


if __name__ == "__main__":
    main()
