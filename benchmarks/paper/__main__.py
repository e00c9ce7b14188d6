"""Reproduce the paper: python -m benchmarks.paper [--quick]."""

from ..common import Job
from .lindblad import (
    denoising,
    dimension,
    error_against_depth,
    error_against_runs,
    rank,
    spectrum,
)
from .models import forecasts, spin_boson
from .sweep import sweep


def main(argv: list[str] | None = None) -> None:
    parts = (
        rank,
        dimension,
        error_against_depth,
        error_against_runs,
        spectrum,
        denoising,
    )
    Job(__doc__, [*parts, forecasts, spin_boson, sweep], argv).run()


if __name__ == "__main__":
    main()
