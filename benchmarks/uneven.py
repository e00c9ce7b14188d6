"""Fits at any times, with error bars and outliers: python -m benchmarks.uneven."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit
from scipy.stats import gmean

from sklearn_nmqd import MarkovianEmbedding, Trajectory
from sklearn_nmqd.datasets import make_random_lindblad

from .broad.scores import rms
from .common import Job, to_bloch


def decay(t: np.ndarray, rate: float, size: float, offset: float) -> np.ndarray:
    return offset + size * np.exp(-rate * t)


def two_tones(t: np.ndarray, *parameters: float) -> np.ndarray:
    """Of frequencies, rates, sizes and phases, two of each, and then an offset."""
    frequencies, rates, sizes, phases = np.reshape(parameters[:8], (4, 2, 1))
    waves = np.exp(-rates * t) * np.cos(2 * np.pi * frequencies * t + phases)
    return parameters[8] + np.sum(sizes * waves, axis=0)


def _strongest(times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """The moving modes, one of each pair, by how much they move within the run."""
    modes = MarkovianEmbedding().fit([Trajectory(values, times)]).spectrum()[1:]
    modes = modes[modes["frequency"] >= 0]
    exponents = 2j * np.pi * modes["frequency"] - modes["decay_rate"]
    motion = np.exp(np.outer(exponents, times)).std(axis=1)
    return modes.iloc[np.argsort(-motion * modes["amplitude"].to_numpy())]


def log_spaced(sigma: float, rng: np.random.Generator) -> tuple[float, float]:
    t, truth = np.geomspace(0.01, 6, 25), (rng.uniform(0.7, 1.5), 1, 0.1)
    y = decay(t, *truth) + sigma * rng.normal(size=25)
    ours = _strongest(t, y)["decay_rate"].iloc[0]
    return ours - truth[0], curve_fit(decay, t, y, truth)[0][0] - truth[0]


def random_times(sigma: float, rng: np.random.Generator) -> tuple[float, float]:
    t, lines = np.sort(rng.uniform(0, 1, 120)), rng.uniform([4, 9], [7, 14])
    truth = (*lines, 1, 1.5, 0.5, 0.4, *rng.uniform(0, 2 * np.pi, 2), 0.2)
    y = two_tones(t, *truth) + sigma * rng.normal(size=120)
    ours = np.sort(np.resize(_strongest(t, y)["frequency"], 2))
    return rms(ours - lines), rms(curve_fit(two_tones, t, y, truth)[0][:2] - lines)


def _errors(case: Callable, sigma: float, seed: int) -> dict:
    errors = case(sigma, np.random.default_rng(seed))
    return dict(zip(("ours", "curve_fit"), errors, strict=True))


def against_curve_fit(job: Job) -> None:
    """Root-mean-square errors; `curve_fit` has the true form, and starts from it."""
    fits = job.tabulate(
        _errors,
        case=[log_spaced, random_times],
        sigma=[0.01, 0.05],
        seed=job.seeds(1000),
    )
    fits["case"] = [case.__name__ for case in fits["case"]]
    table = fits.groupby(["case", "sigma"], as_index=False)[["ours", "curve_fit"]]
    table = table.agg(rms)
    job.save("uneven_curve_fit", table.eval("ratio = ours / curve_fit"))


def _imperfections(env_dim: int, seed: int) -> dict:
    """Each forecast's error, over that of the data that lack the imperfection."""
    rng, fine, sigma = np.random.default_rng(seed), 20, 0.01
    dense = make_random_lindblad(
        4, 250 * fine, env_dim=env_dim, dt=0.2 / fine, sigma=0, random_state=seed
    ).clean
    clean, times = to_bloch(dense), 0.2 / fine * np.arange(250 * fine)
    even, ahead = fine * np.arange(200), fine * np.arange(200, 250)
    noise = sigma * rng.normal(size=(4, 200, 3))

    def error(rows: np.ndarray, noise: np.ndarray, std: list) -> tuple[float, float]:
        parts = zip(clean, np.broadcast_to(rows, (4, 200)), noise, std, strict=True)
        runs = [Trajectory(run[at] + own, times[at], s) for run, at, own, s in parts]
        model = MarkovianEmbedding().fit(runs)
        miss = model.predict(runs, times=times[ahead]) - clean[:, ahead]
        return rms(miss), model.chi_squared_

    plain = [None] * 4
    reference = error(even, noise, plain)[0]
    random = np.sort([rng.choice(even[-1] + 1, 200, replace=False) for _ in range(4)])
    is_noisy = rng.random((4, 200, 1)) < 0.3
    levels = np.where(is_noisy, 20, 1)
    weighted, chi_squared = error(even, noise * levels, list(sigma * levels[..., 0]))
    left_out = error(even, np.where(is_noisy, np.nan, noise), plain)[0]
    jumps = rng.choice([-1, 1], noise.shape) * rng.uniform(0.1, 1, noise.shape)
    outliers = jumps * (rng.random(noise.shape) < 0.01)
    return {
        "random_times": error(random, noise, plain)[0] / reference,
        "error_bars": weighted / left_out,
        "chi_squared": chi_squared,
        "outliers": error(even, noise + outliers, plain)[0] / reference,
    }


def imperfections(job: Job) -> None:
    sizes = [2] if job.quick else [2, 3]
    fits = job.tabulate(_imperfections, env_dim=sizes, seed=job.seeds(20))
    table = fits.drop(columns="seed").groupby("env_dim", as_index=False).agg(gmean)
    job.save("uneven_imperfections", table)


def sampling(job: Job) -> None:
    """exp(-t) (cos 8 pi t + cos 12 pi t) on [0, 1), with noise 0.05."""
    rows = []
    for count in (200, 2000) if job.quick else (30, 200, 2000, 20_000, 100_000):
        t = np.arange(count) / count
        y = two_tones(t, 4, 6, 1, 1, 1, 1, 0, 0, 0)
        y += 0.05 * np.random.default_rng(0).normal(size=count)
        start = perf_counter()
        model = MarkovianEmbedding(dt=1 / count).fit(y[None])
        seconds, lines = perf_counter() - start, model.spectrum()["frequency"]
        low, high = np.resize(np.sort(lines[lines > 0]), 2)
        rows.append((count, model.rank_, low, high, seconds))
    columns = ["n_times", "rank", "low", "high", "seconds"]
    job.save("uneven_sampling", pd.DataFrame(rows, columns=columns))


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [against_curve_fit, imperfections, sampling], argv).run()


if __name__ == "__main__":
    main()
