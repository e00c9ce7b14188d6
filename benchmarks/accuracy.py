"""MarkovianEmbedding against the published method: python -m benchmarks.accuracy."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.model_selection import ParameterSampler
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import GavishDonohoPCA, HankelEmbedder, MarkovianEmbedding
from sklearn_nmqd.datasets import make_jaynes_cummings, make_random_lindblad
from sklearn_nmqd.model_selection import PAPER_GRID, ComparisonSweep
from sklearn_nmqd.plotting import SweepDisplay

from .common import TABLE_CELLS, Job, distance, forecast_error, published_method


def grid(job: Job) -> None:
    methods = {"dmd": "dmd", "markovian_embedding": MarkovianEmbedding()}
    options = {"n_iter": 2} if job.quick else {"n_iter": 3000, "n_jobs": -1}
    marginals = (
        ComparisonSweep(PAPER_GRID, estimators=methods, random_state=0, **options)
        .fit()
        .marginals()
    )
    job.save("accuracy_grid", marginals, SweepDisplay(marginals).plot().figure_)
    published, ours = (
        marginals.loc[marginals["method"] == name, "distance"].to_numpy()
        for name in methods
    )
    print(
        f"Ratio {ours[0] / published[0]:.3f} overall, and at most "
        f"{max(ours / published):.3f}"
    )


def _coverage(
    model: MarkovianEmbedding, history: np.ndarray, truth: np.ndarray
) -> dict:
    mean, std = model.predict(history, truth.shape[1], return_std=True)
    return {
        "error": distance(mean, truth),
        "coverage": np.mean(abs(mean - truth) < 1.96 * std),
    }


def _histories(point: dict) -> dict:
    settings = dict(point)
    depth, n_times, n_runs, seed = map(
        settings.pop, ["memory_depth", "n_times", "n_trajectories", "seed"]
    )
    runs = make_random_lindblad(4 + n_runs, 2 * n_times, random_state=seed, **settings)
    X, results = runs.data[4:, :n_times], {}
    ours, published = (
        MarkovianEmbedding().fit(X),
        published_method(depth, point["sigma"]).fit(X, X),
    )
    part_way = np.random.default_rng([seed, depth, n_runs]).integers(10, n_times // 2)
    for name, start in {"prepared": 0, "part_way": part_way}.items():
        data, clean = (
            states[:4, start : start + n_times] for states in (runs.data, runs.clean)
        )
        found = _coverage(ours, data[:, :depth], clean[:, depth:])
        results[f"{name}_ratio"] = found["error"] / forecast_error(
            published, data, clean, depth
        )
        results[f"{name}_coverage"] = found["coverage"]
    return results


def histories(job: Job) -> None:
    """Over random points of the grid, from preparation and from part-way."""
    points = ParameterSampler(PAPER_GRID, 1 if job.quick else 3000, random_state=0)
    results = job.tabulate(_histories, point=points)
    rows = [
        {
            "history": name,
            "ratio": gmean(results[f"{name}_ratio"]),
            "coverage": results[f"{name}_coverage"].mean(),
        }
        for name in ("prepared", "part_way")
    ]
    job.save("accuracy_histories", pd.DataFrame(rows))


def _jaynes_cummings(sigma: float, seed: int) -> dict:
    runs = make_jaynes_cummings(6, sigma=sigma, random_state=seed)
    models = {"published": published_method(100, sigma), "ours": MarkovianEmbedding()}
    return {
        name: forecast_error(
            model.fit(runs.data[:2], runs.data[:2]), runs.data[2:], runs.clean[2:], 100
        )
        for name, model in models.items()
    }


def jaynes_cummings(job: Job) -> None:
    table = job.tabulate(
        _jaynes_cummings,
        sigma=[0.01] if job.quick else [0.001, 0.01],
        seed=job.seeds(20),
    )
    table = table.groupby("sigma", as_index=False)[["published", "ours"]].agg(gmean)
    job.save(
        "accuracy_jaynes_cummings",
        table.assign(ratio=table["ours"] / table["published"]),
    )


def _dimension(seed: int, **settings: float) -> dict:
    X = make_random_lindblad(random_state=seed, **settings).data
    with warnings.catch_warnings(record=True, action="always") as caught:
        excess = MarkovianEmbedding().fit(X).effective_dimension_ - settings["env_dim"]
    return {
        "exact": excess == 0,
        "too_large": excess > 0,
        "too_small": excess < 0,
        "warned": bool(caught),
    }


def dimension(job: Job) -> None:
    cells = {"env_dim": [2], "sigma": [0.01]} if job.quick else TABLE_CELLS
    fits = job.tabulate(_dimension, **cells, seed=job.seeds(20))
    rows = [
        {
            "outcome": name,
            "share": fits[name].mean(),
            "warned": fits.loc[fits[name], "warned"].mean(),
        }
        for name in ("exact", "too_small", "too_large")
    ]
    job.save("accuracy_dimension", pd.DataFrame(rows))


def _main_setting(env_dim: int, sigma: float, seed: int) -> dict:
    runs = make_random_lindblad(8, env_dim=env_dim, sigma=sigma, random_state=seed)
    gapped = runs.data.copy()
    gapped[np.random.default_rng(seed).random(gapped.shape[:2]) < 0.1] = np.nan
    X, model = runs.data[:4], MarkovianEmbedding().fit(runs.data[:4])
    found = _coverage(model, runs.data[4:, :75], runs.clean[4:, 75:])
    steps = make_pipeline(HankelEmbedder(75), GavishDonohoPCA(sigma=sigma))
    baseline = distance(steps.inverse_transform(steps.fit_transform(X)), runs.clean[:4])
    with_gaps = forecast_error(
        MarkovianEmbedding().fit(gapped[:4]), gapped[4:], runs.clean[4:], 75
    )
    return found | {
        "denoising_ratio": distance(model.denoise(X), runs.clean[:4]) / baseline,
        "missing_ratio": with_gaps / found["error"],
    }


def main_setting(job: Job) -> None:
    cells = {"env_dim": [2] if job.quick else [2, 3, 4], "sigma": [0.001, 0.01, 0.1]}
    fits = job.tabulate(_main_setting, **cells, seed=job.seeds(20))
    fits = pd.concat([fits, fits.assign(env_dim="all", sigma="all")])
    means = {
        "error": gmean,
        "coverage": "mean",
        "denoising_ratio": gmean,
        "missing_ratio": gmean,
    }
    job.save(
        "accuracy_main_setting",
        fits.groupby(list(cells), sort=False, as_index=False).agg(means),
    )


def main(argv: list[str] | None = None) -> None:
    Job(
        __doc__, [grid, histories, jaynes_cummings, dimension, main_setting], argv
    ).run()


if __name__ == "__main__":
    main()
