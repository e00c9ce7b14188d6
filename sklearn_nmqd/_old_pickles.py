"""Where to find what users' pickles refer to, under the names of earlier releases."""

import sys
from importlib import import_module

# An unpickled `Record` holds the fields of a class that is gone, and the estimator that
# finds one upgrades it in `__setstate__`.
_RECORDS = "_markovian_embedding.old_pickles"
MOVED = {
    "_input": "_data",
    "_input.experiment": "_data.experiment",
    "_input.trajectory": "_data.trajectory",
    "_model_file": _RECORDS,
    "_core.model": _RECORDS,
    "_core.modes": _RECORDS,
    "_core.modal.committee": _RECORDS,
    "_core.modal.continuation": _RECORDS,
    "_core.modal.fitted_model": _RECORDS,
    "_markovian_embedding.encoding": _RECORDS,
    "_markovian_embedding.file": _RECORDS,
}


def redirect() -> None:
    for old, new in MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
