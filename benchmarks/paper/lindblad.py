"""The results on random Lindbladians, whose environment has a known dimension."""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import effective_dimension
from sklearn_nmqd.plotting import EigenvalueDisplay

from ..common import TABLE_CELLS, Job, distance, forecast_error, published_method
from .drawing import curves, panels

DEPTH = 75
SIGMAS = [0.001, 0.01, 0.1]
# Table I of the paper, in the order of TABLE_CELLS.
PUBLISHED_DIMENSIONS = [
    [2, 2, 2, 2, 2, 2],
    [2, 2, 3, 3, 3, 3],
    [2, 2, 4, 4, 4, 4],
    [2, 2, 4, 5, 5, 5],
    [1, 1, 5, 5, 5, 6],
]


def _rank(seed: int, **settings: float) -> dict:
    X = make_random_lindblad(random_state=seed, **settings).data
    found = published_method(DEPTH, settings["sigma"])[:2].fit(X)[1].n_components_
    return {"rank": found, "dimension": effective_dimension(found, 2)}


def rank(job: Job) -> None:
    grid = {**TABLE_CELLS, "sigma": [0, *SIGMAS]}
    table = job.tabulate(_rank, **grid, seed=job.seeds(10))
    table = table.groupby(list(grid), as_index=False)["rank"].median()
    table["true rank"] = 4 * table["env_dim"] ** 2
    figure, axes = panels(1, 2, sharey=True)
    for ax, (n_times, rows) in zip(axes, table.groupby("n_times"), strict=True):
        ax.axline((16, 16), slope=1, color="0.7", lw=0.8)
        curves(ax, rows, "true rank", "rank", "sigma", title=f"{n_times} times")
    job.save("paper_rank", table, figure)


def dimension(job: Job) -> None:
    fits = job.tabulate(_rank, **TABLE_CELLS, seed=job.seeds(20))
    fits["exact"] = fits["dimension"] == fits["env_dim"]
    table = fits.groupby(list(TABLE_CELLS), sort=False, as_index=False).agg(
        median=("dimension", "median"), hit_rate=("exact", "mean")
    )
    table["published"] = np.ravel(PUBLISHED_DIMENSIONS)
    job.save("paper_table_1", table)
    print(f"Exact in {fits['exact'].mean():.1%} of {len(fits)} fits")


def _errors(
    seed: int,
    sigma: float,
    env_dim: int,
    memory_depth: int = DEPTH,
    n_trajectories: int = 4,
) -> dict:
    runs = make_random_lindblad(
        4 + n_trajectories, env_dim=env_dim, sigma=sigma, random_state=seed
    )
    model = published_method(memory_depth, sigma).fit(runs.data[4:], runs.data[4:])
    return {
        name: forecast_error(model, runs.data[:4], truth[:4], memory_depth)
        for name, truth in {"to_clean": runs.clean, "to_noisy": runs.data}.items()
    }


def _error_curves(
    job: Job, name: str, env_dim: int, key: str, values: list[int]
) -> None:
    grid = {
        "env_dim": [env_dim],
        "sigma": SIGMAS,
        key: values[::4] if job.quick else values,
    }
    table = job.tabulate(_errors, **grid, seed=job.seeds(10))
    table = table.groupby(list(grid), as_index=False)[["to_clean", "to_noisy"]].agg(
        gmean
    )
    figure, ax = panels(1, 1)
    curves(ax, table, key, "to_clean", "sigma")
    curves(
        ax,
        table,
        key,
        "to_noisy",
        "sigma",
        style="--",
        yscale="log",
        ylabel="error (dashed: to noisy data)",
    )
    ax.locator_params("x", integer=True)
    job.save(name, table, figure)


def error_against_depth(job: Job) -> None:
    _error_curves(
        job, "paper_depth", 3, "memory_depth", [2, 5, 10, 15, 20, 30, 45, 60, 75, 100]
    )


def error_against_runs(job: Job) -> None:
    _error_curves(
        job, "paper_runs", 4, "n_trajectories", [1, 2, 3, 4, 6, 8, 12, 16, 20]
    )


def spectrum(job: Job) -> None:
    (figure, axes), rows = panels(1, 2), []
    figure.set_size_inches(10, 5)
    for ax, sigma in zip(axes, [0, 0.01], strict=True):
        runs = make_random_lindblad(env_dim=4, sigma=sigma, random_state=0)
        model = published_method(DEPTH, sigma).fit(runs.data, runs.data)
        EigenvalueDisplay.from_estimator(
            model, true_eigenvalues=runs.eigenvalues, ax=ax
        )
        ax.set_title(f"sigma {sigma}", loc="right")
        errors = abs(np.subtract.outer(model[-1].eigenvalues_, runs.eigenvalues)).min(
            axis=1
        )
        rows.append(
            {
                "sigma": sigma,
                "rank": len(errors),
                "median_error": np.median(errors),
                "largest_error": errors.max(),
            }
        )
    job.save("paper_spectrum", pd.DataFrame(rows), figure)


def _denoise(seed: int, env_dim: int, sigma: float) -> dict:
    runs = make_random_lindblad(env_dim=env_dim, sigma=sigma, random_state=seed)
    steps = published_method(DEPTH, sigma)[:2]
    denoised = steps.inverse_transform(steps.fit_transform(runs.data))
    return {
        "noisy": distance(runs.data, runs.clean),
        "denoised": distance(denoised, runs.clean),
    }


def denoising(job: Job) -> None:
    grid = {"env_dim": [2, 3, 4, 5, 6], "sigma": SIGMAS}
    table = job.tabulate(_denoise, **grid, seed=job.seeds(10))
    table = table.groupby(list(grid), as_index=False)[["noisy", "denoised"]].agg(gmean)
    figure, ax = panels(1, 1)
    curves(ax, table, "env_dim", "denoised", "sigma")
    curves(
        ax,
        table,
        "env_dim",
        "noisy",
        "sigma",
        style="--",
        yscale="log",
        ylabel="error (dashed: before denoising)",
        xticks=grid["env_dim"],
    )
    job.save("paper_denoising", table, figure)
