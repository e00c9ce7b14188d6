"""Forecasts for all three models, and the memory of the spin-boson model."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean

from sklearn_nmqd.datasets import (
    make_jaynes_cummings,
    make_random_lindblad,
    make_spin_boson,
)

from ..common import Job, forecast_error, published_method, to_bloch
from .drawing import curves, panels

SIGMAS = [0.001, 0.01, 0.1]
# The generator, the number of training runs, and the memory depth.
MODELS = {
    "random Lindblad": (make_random_lindblad, 4, 75),
    "Jaynes-Cummings": (make_jaynes_cummings, 2, 100),
    "spin-boson": (make_spin_boson, 2, 100),
}
QUICK_SPIN_BOSON = {"n_times": 300, "hierarchy_depth": 3}


def forecasts(job: Job) -> None:
    """Fit groups of runs, and forecast the run that follows each group."""
    (figure, axes), rows = panels(3, 3, sharey="row", sharex="row"), []
    for row, (name, (make, n_runs, depth)) in zip(axes, MODELS.items(), strict=True):
        options = QUICK_SPIN_BOSON if job.quick and make is make_spin_boson else {}
        runs = make(
            len(job.seeds(10)) * (n_runs + 1), sigma=1, random_state=0, **options
        )
        clean = runs.clean.reshape(-1, n_runs + 1, *runs.clean.shape[1:])
        noise = runs.data.reshape(clean.shape) - clean
        times = runs.dt * np.arange(clean.shape[2])
        for ax, sigma in zip(row, SIGMAS, strict=True):
            noisy = clean + sigma * noise
            fits = [published_method(depth, sigma).fit(X[1:], X[1:]) for X in noisy]
            errors = list(
                map(
                    partial(forecast_error, n_history=depth),
                    fits,
                    noisy[:, :1],
                    clean[:, :1],
                )
            )
            ranks = [fit[1].n_components_ for fit in fits]
            rows.append(
                {
                    "model": name,
                    "sigma": sigma,
                    "median_rank": np.median(ranks),
                    "largest_rank": max(ranks),
                    "error": gmean(errors),
                }
            )

            forecast = fits[0].predict(
                noisy[0, :1, :depth], n_steps=len(times) - depth
            )[0]
            ax.axvspan(0, times[depth], color="C3", alpha=0.08, label="history")
            ax.plot(times, to_bloch(noisy[0, 0])[:, 0], color="0.8", label="noisy")
            ax.plot(times, to_bloch(clean[0, 0])[:, 0], lw=1, label="clean")
            ax.plot(
                times[depth:], to_bloch(forecast)[:, 0], "C3--", lw=1, label="forecast"
            )
            ax.set(title=f"{name}, sigma {sigma}, rank {ranks[0]}", xlabel="time")
        row[0].set_ylabel("⟨X⟩")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    job.save("paper_forecasts", pd.DataFrame(rows), figure)


def _spin_boson_curve(gamma: float, quick: bool) -> dict:
    X = make_spin_boson(
        5, gamma=gamma, random_state=0, **(QUICK_SPIN_BOSON if quick else {})
    ).clean
    depths = [10, 50] if quick else [10, 25, 50, 100, 150, 200, 300, 400, 500]
    fits = [published_method(depth, 1e-6).fit(X[:4], X[:4]) for depth in depths]
    return {
        "memory_depth": depths,
        "rank": [fit[1].n_components_ for fit in fits],
        "error": [
            forecast_error(fit, X[4:], X[4:], fit[0].memory_depth_) for fit in fits
        ],
    }


def spin_boson(job: Job) -> None:
    gammas = [0.05, 1.0] if job.quick else [0.05, 0.1, 0.2, 0.5, 1.0]
    table = job.tabulate(partial(_spin_boson_curve, quick=job.quick), gamma=gammas)
    table = table.explode(["memory_depth", "rank", "error"]).infer_objects()
    figure, axes = panels(1, 3)
    curves(axes[0], table, "memory_depth", "error", "gamma", yscale="log")
    curves(axes[1], table, "memory_depth", "rank", "gamma")
    deepest = table[table["memory_depth"] == table["memory_depth"].max()]
    curves(axes[2], deepest, "gamma", "rank", "memory_depth", xscale="log")
    job.save("paper_spin_boson", table, figure)
