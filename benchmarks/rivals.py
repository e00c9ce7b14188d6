"""MarkovianEmbedding beside other fitters of modes: python -m benchmarks.rivals.

The rivals come with the extra "benchmark". Each is told the true rank, and tries
several settings; the one with the least forecast error over all seeds is reported.
"""

from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from qutip.utilities import espira2
from scipy.optimize import approx_fprime
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.datasets import make_random_lindblad

from .broad.scores import rms
from .common import Job, to_bloch

N_FITTED, N_AHEAD = 200, 100
STEPS = np.arange(N_FITTED + N_AHEAD, dtype=float)


class Case(NamedTuple):
    """Runs as (n_runs, n_times, n_channels), and the angles per step of their lines."""

    data: np.ndarray
    future: np.ndarray
    rank: int
    angles: np.ndarray = np.empty(0)
    bounds: np.ndarray = np.empty(0)


# A fitter returns the exponents per step, and a function that gives the forecast.
Fitted = tuple[np.ndarray, Callable[[], np.ndarray]]


def lines(angles: list[float], seed: int, sigma: float = 0.05) -> Case:
    """Damped cosines on an offset, with the Cramér-Rao bounds of their angles."""
    rng, n = np.random.default_rng(seed), len(angles)

    def signal(parameters: np.ndarray) -> np.ndarray:
        angles, rates, sizes, phases = parameters[:-1].reshape(4, n, 1)
        waves = sizes * np.exp(-rates * STEPS) * np.cos(angles * STEPS + phases)
        return parameters[-1] + waves.sum(axis=0)

    drawn = rng.uniform([[0.003], [0.3], [0]], [[0.01], [0.6], [2 * np.pi]], (3, n))
    truth = np.concatenate([rng.uniform(0.9, 1.1) * np.array(angles), *drawn, [0.5]])
    slopes = approx_fprime(truth, signal)[:N_FITTED]
    bounds = sigma * np.sqrt(np.linalg.inv(slopes.T @ slopes).diagonal()[:n])
    past, future = np.split(signal(truth)[None, :, None], [N_FITTED], axis=1)
    return Case(rng.normal(past, sigma), future, 2 * n + 1, truth[:n], bounds)


def environment(env_dim: int, sigma: float, seed: int) -> Case:
    runs = make_random_lindblad(
        4, len(STEPS), env_dim=env_dim, sigma=sigma, random_state=seed
    )
    past, future = runs.data[:, :N_FITTED], runs.clean[:, N_FITTED:]
    return Case(to_bloch(past), to_bloch(future), (2 * env_dim) ** 2)


CASES = {
    "one line": partial(lines, [0.4]),
    "three lines": partial(lines, [0.3, 0.8, 1.5]),
    "a beat": partial(lines, [0.4, 0.44]),
    "env_dim 2, sigma 0.01": partial(environment, 2, 0.01),
    "env_dim 3, sigma 0.01": partial(environment, 3, 0.01),
    "env_dim 3, sigma 0.001": partial(environment, 3, 0.001),
}


def ours(case: Case) -> Fitted:
    model = MarkovianEmbedding().fit(case.data)
    return np.log(model.eigenvalues_), partial(model.predict, case.data, N_AHEAD)


def optimised_dmd(case: Case, depth: int) -> Fitted:
    """Runs and channels are stacked, so that they share their eigenvalues."""
    from pydmd import BOPDMD

    series = case.data.swapaxes(1, 2)
    windows = sliding_window_view(series, N_FITTED - depth + 1, axis=2)
    snapshots = windows.reshape(-1, windows.shape[-1])
    dmd = BOPDMD(case.rank, eig_constraints={"stable", "conjugate_pairs"})
    with redirect_stdout(None):
        dmd.fit(snapshots, STEPS[: snapshots.shape[1]])

    def forecast() -> np.ndarray:
        ahead = dmd.forecast(STEPS[N_FITTED:] - depth + 1).real
        return ahead.reshape(*windows.shape[:3], -1)[:, :, -1].swapaxes(1, 2)

    return dmd.eigs, forecast


def pencil(case: Case, share: float) -> Fitted:
    from bicfit import fit_damped_cosine

    found = fit_damped_cosine(
        STEPS[:N_FITTED], case.data.ravel(), case.rank // 2, L_fraction=share
    )
    return 1j * found.pulsations, lambda: found(STEPS[N_FITTED:])[None, :, None]


def espira(case: Case) -> Fitted:
    sizes, eigenvalues = espira2(case.data.ravel() + 0j, case.rank)[1].T
    ahead = eigenvalues ** STEPS[None, N_FITTED:, None, None]
    return np.log(eigenvalues), lambda: (ahead @ sizes).real


def fitters(case: Case) -> Iterator[tuple[str, str, Callable[[Case], Fitted]]]:
    yield "MarkovianEmbedding", "", ours
    n_series = case.data[:, 0].size
    for depth in (2, 5, 10, 20, 40, 70) if find_spec("pydmd") else ():
        if depth * n_series >= case.rank:
            yield "BOPDMD", f"{depth} delays", partial(optimised_dmd, depth=depth)
    if n_series == 1:
        for share in (0.3, 0.4, 0.5) if find_spec("bicfit") else ():
            yield "bicfit", f"L_fraction {share}", partial(pencil, share=share)
        yield "espira2", "", espira


def _score(case: Case, fit: Callable[[Case], Fitted]) -> dict[str, float]:
    """A fit that raises gets no figures, and is counted."""
    start = process_time()
    try:
        exponents, forecast = fit(case)
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return {"failed": 1}
    seconds = process_time() - start
    misses = abs(abs(exponents.imag) - case.angles[:, None]).min(axis=1)
    return {
        "failed": 0,
        "fit_ms": 1e3 * seconds,
        "error": rms(forecast() - case.future),
        "over_bound": rms(misses / case.bounds) if misses.size else np.nan,
    }


def _compare(name: str, seed: int) -> dict[str, list]:
    case = CASES[name](seed)
    with threadpool_limits(1), np.errstate(all="ignore"):
        rows = [
            {"method": method, "setting": setting} | _score(case, fit)
            for method, setting, fit in fitters(case)
        ]
    return pd.DataFrame(rows).to_dict("list")


def modes(job: Job) -> None:
    """Median time, geometric mean of the error, and the rms of angles over bounds."""
    names = list(CASES)
    parts = [(names[:1], 1)] if job.quick else [(names[:3], 100), (names[3:], 10)]
    fits = pd.concat(
        job.tabulate(_compare, name=some, seed=job.seeds(count))
        for some, count in parts
    )
    fits = fits.explode(list(fits.columns[2:])).infer_objects()
    table = fits.groupby(["name", "method", "setting"], sort=False).agg(
        failed=("failed", "sum"),
        fit_ms=("fit_ms", "median"),
        error=("error", lambda errors: gmean(errors.dropna())),
        over_bound=("over_bound", rms),
    )
    best = table.groupby(["name", "method"], sort=False)["error"].idxmin()
    job.save("rivals_modes", table.loc[best].reset_index())


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [modes], argv).run()


if __name__ == "__main__":
    main()
