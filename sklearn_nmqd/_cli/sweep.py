"""Compare the methods on the paper's grid of simulations, or on your own runs."""

import argparse
from pathlib import Path
from typing import Any

from sklearn.pipeline import make_pipeline

from .._hankel_embedder import HankelEmbedder
from .._markovian_embedding import MarkovianEmbedding
from .._transfer_tensor import TransferTensorRegressor
from ..model_selection import PAPER_GRID, ComparisonSweep
from ..plotting import SweepDisplay
from .output import add_folder, check_targets, staged
from .reading import add_reading_flags, count, read_input

_METHODS = {
    "dmd": "dmd",
    "transfer_tensor": "transfer_tensor",
    "markovian_embedding": MarkovianEmbedding(),
    "recursion": make_pipeline(
        HankelEmbedder(), TransferTensorRegressor(solver="recursion")
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        metavar="FILE",
        nargs="*",
        help="your own runs, of which the first --n-times states are fitted and the "
        "rest scored (default: simulate the runs)",
    )
    add_folder(parser, "nmqd-sweep")
    add(
        "--methods",
        metavar="NAME",
        nargs="+",
        choices=_METHODS,
        default=["dmd", "transfer_tensor"],
        help="of %(choices)s (default: the first two)",
    )
    sample = "run a balanced sample of N experiments (default: all)"
    add("--n-iter", metavar="N", type=count, help=sample)
    add("--random-state", metavar="N", type=int, default=0, help="chooses that sample")
    workers = "workers (default: one per core)"
    add("--n-jobs", metavar="N", type=int, default=-1, help=workers)
    resumes = "from which a stopped sweep resumes (default: DIR/checkpoint.jsonl)"
    add("--checkpoint", metavar="FILE", type=Path, help=resumes)
    grid = parser.add_argument_group(
        "the grid",
        "By default the paper's. On your own runs only --memory-depth and --n-times "
        "apply, and their defaults follow the length of the runs.",
    )
    for key, values in PAPER_GRID.items():
        grid.add_argument(
            f"--{key.replace('_', '-')}",
            metavar="VALUE",
            nargs="+",
            type=type(values[0]),
            help=" ".join(f"{value:.3g}" for value in values),
        )
    add_reading_flags(parser, skip=("dt",))


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.out
    checkpoint = arguments.checkpoint or folder / "checkpoint.jsonl"
    targets = [
        folder / name for name in ("results.csv", "marginals.csv", "marginals.png")
    ]
    given = {key: values for key in PAPER_GRID if (values := getattr(arguments, key))}
    grid, X, inputs = PAPER_GRID | given, None, []
    if arguments.files:
        if others := [key for key in given if key not in ("memory_depth", "n_times")]:
            raise ValueError(
                f"--{others[0].replace('_', '-')} describes a simulated run. On your "
                "own runs, give only --memory-depth and --n-times."
            )
        runs = read_input(arguments)
        X, inputs = runs.trajectories, runs.files
        grid = _grid_for(min(map(len, X)), **given)
    check_targets([*targets, checkpoint], inputs)
    if checkpoint.resolve() in [target.resolve() for target in targets]:
        raise FileExistsError(
            f"The results would overwrite {checkpoint}. Choose another --checkpoint."
        )
    folder.mkdir(parents=True, exist_ok=True)
    sweep = ComparisonSweep(
        grid,
        estimators={name: _METHODS[name] for name in arguments.methods},
        n_iter=arguments.n_iter,
        n_jobs=arguments.n_jobs,
        checkpoint=checkpoint,
        random_state=arguments.random_state,
    ).fit(X)

    from matplotlib import pyplot as plt

    marginals = sweep.marginals()
    with staged(folder) as scratch:
        sweep.results_.to_csv(scratch / "results.csv", index=False)
        marginals.to_csv(scratch / "marginals.csv", index=False)
        figure = SweepDisplay(marginals).plot().figure_
        figure.savefig(scratch / "marginals.png")
        plt.close(figure)
    overall = marginals[marginals["parameter"] == "all"].drop(
        columns=["parameter", "value"]
    )
    print(overall.to_string(index=False, float_format="{:.3g}".format))
    print(f"\nThe results are in {folder}")


def _grid_for(length: int, **given: list[int]) -> dict[str, Any]:
    """Fit up to half of the runs, at depths that the shortest fit allows."""
    n_times = given.get("n_times") or {max(length * k // 8, 2) for k in (2, 3, 4)}
    depths = {max(min(n_times) * k // 4, 1) for k in (1, 2, 3)}
    return {"memory_depth": sorted(depths), "n_times": sorted(n_times)} | given
