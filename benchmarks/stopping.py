"""Does the stopping rule's band hold the true error of the forecast?

Usage: python -m benchmarks.stopping [--quick] [--data FOLDER], where FOLDER holds other
groups' simulations, as for benchmarks.real_data.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.model_selection._convergence import convergence_of

from . import heom, real_data
from .broad.scores import Case, continuation, rms
from .common import Job


def heom_cases(quick: bool) -> Iterator[tuple[str, Case]]:
    for bath in list(heom.BATHS.values())[: 1 if quick else None]:
        for name, tolerance in {"HEOM, exact": 0, "HEOM, QuTiP's solver": None}.items():
            for n_fitted in [21] if quick else [21, 41, 81]:
                yield name, continuation(heom.spin_runs(bath, tolerance), n_fitted)


def public_cases(folder: Path) -> Iterator[tuple[str, Case]]:
    for name, (load, _) in real_data.TASKS.items():
        if name != "ibm-brussels":  # Which is measured.
            yield from ((name, case) for case in load(folder / name))
    name = real_data.POPULATIONS
    yield from ((name, case) for case in real_data.pyrho(folder / name).values())
    curves = real_data.exact_curves(folder).values()
    yield from (("deom-spin-bath and pathsum", case) for case in curves)


def judge(case: Case) -> dict[str, float]:
    """The last row of the curve, and the true error at the times that it is for."""
    X, n_fitted = case.training, case.training.shape[1]
    times = n_fitted + np.arange(case.future.shape[1])
    model = MarkovianEmbedding().fit(X)
    std = convergence_of(model, X, times, [n_fitted])["std"].iloc[-1]
    return {"std": std, "error": rms(model.predict(X, times=times) - case.future)}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--data", type=Path)
    own, rest = parser.parse_known_args(argv)

    def stopping(job: Job) -> None:
        cases = [*heom_cases(job.quick), *(public_cases(own.data) if own.data else ())]
        rows = pd.DataFrame({"cases": name} | judge(case) for name, case in cases)
        rows["ratio"] = rows["error"] / rows["std"]
        groups = pd.concat([rows, rows.assign(cases="all")]).groupby(
            "cases", sort=False
        )
        table = groups["ratio"].agg(
            count="size",
            within_3_std=lambda ratios: np.mean(ratios <= 3),
            error_over_std=gmean,
            worst="max",
        )
        job.save("stopping", table.reset_index())

    Job(__doc__, [stopping], rest).run()


if __name__ == "__main__":
    main()
