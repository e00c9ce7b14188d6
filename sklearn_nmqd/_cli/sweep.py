"""Compare the methods on the paper's grid of simulations, or on your own."""

import argparse
from pathlib import Path

from .._markovian_embedding import MarkovianEmbedding
from ..model_selection import PAPER_GRID, ComparisonSweep
from ..plotting import SweepDisplay
from .output import check_targets, staged
from .reading import count

_METHODS = {
    "dmd": "dmd",
    "transfer_tensor": "transfer_tensor",
    "markovian_embedding": MarkovianEmbedding(),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=Path("nmqd-sweep"),
        help="the folder for the results (default: %(default)s)",
    )
    parser.add_argument(
        "--methods",
        metavar="NAME",
        nargs="+",
        choices=_METHODS,
        default=["dmd", "transfer_tensor"],
        help="of %(choices)s (default: the first two)",
    )
    parser.add_argument(
        "--n-iter",
        metavar="N",
        type=count,
        help="run a balanced sample of N experiments (default: all)",
    )
    parser.add_argument(
        "--random-state", metavar="N", type=int, default=0, help="chooses that sample"
    )
    parser.add_argument(
        "--n-jobs",
        metavar="N",
        type=int,
        default=-1,
        help="workers (default: one per core)",
    )
    parser.add_argument(
        "--checkpoint",
        metavar="FILE",
        type=Path,
        help="from which a stopped sweep resumes (default: DIR/checkpoint.jsonl)",
    )
    grid = parser.add_argument_group("the grid, by default the paper's")
    for key, values in PAPER_GRID.items():
        grid.add_argument(
            f"--{key.replace('_', '-')}",
            metavar="VALUE",
            nargs="+",
            type=type(values[0]),
            default=values,
            help=" ".join(f"{value:.3g}" for value in values),
        )


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.out
    checkpoint = arguments.checkpoint or folder / "checkpoint.jsonl"
    targets = [
        folder / name for name in ("results.csv", "marginals.csv", "marginals.png")
    ]
    check_targets([*targets, checkpoint])
    if checkpoint.resolve() in [target.resolve() for target in targets]:
        raise FileExistsError(
            f"The results would overwrite {checkpoint}. Choose another --checkpoint."
        )
    folder.mkdir(parents=True, exist_ok=True)
    sweep = ComparisonSweep(
        {key: getattr(arguments, key) for key in PAPER_GRID},
        estimators={name: _METHODS[name] for name in arguments.methods},
        n_iter=arguments.n_iter,
        n_jobs=arguments.n_jobs,
        checkpoint=checkpoint,
        random_state=arguments.random_state,
    ).fit()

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
