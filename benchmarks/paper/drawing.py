"""Panels of curves from tidy tables."""

from typing import Any

import pandas as pd
from matplotlib import pyplot as plt


def panels(n_rows: int, n_columns: int, **options: Any) -> tuple[Any, Any]:
    size = 4.8 * n_columns + 0.6, 3.2 * n_rows
    return plt.subplots(
        n_rows, n_columns, figsize=size, layout="constrained", **options
    )


def curves(
    ax: Any,
    table: pd.DataFrame,
    x: str,
    y: str,
    by: str,
    *,
    style: str = "o-",
    **settings: Any,
) -> None:
    """`y` against `x`, a curve for each value of `by`."""
    ax.set_prop_cycle(None)
    for value, rows in table.groupby(by):
        ax.plot(rows[x], rows[y], style, ms=4, label=f"{by} {value:g}")
    if not ax.get_legend():
        ax.legend(
            fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    ax.set(**{"xlabel": x, "ylabel": y, **settings})
