"""Describe a method, so that a checkpoint can tell when it has changed."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)


def describe(estimator: Any) -> str:
    """The class and settings, in words that are the same in every process."""
    if not isinstance(estimator, BaseEstimator):
        text = f"{type(estimator).__name__}({vars(estimator)})"
    else:
        with config_context(print_changed_only=True):
            text = estimator.__repr__(N_CHAR_MAX=sys.maxsize)
    return re.sub(r"\s+|at 0x\w+", "", text)


def digest(estimator: Any) -> str:
    """A hash of what `describe` misses: what functions do, and whole arrays."""
    parts = "\0".join(_parts(estimator, set(), is_used=False))
    return hashlib.sha256(parts.encode(errors="replace")).hexdigest()[:16]


def _parts(item: Any, seen: set[int], *, is_used: bool) -> Iterator[str]:
    """What there is to `item`. A plain value counts if it `is_used` by a function."""
    if isinstance(item, _PLAIN):
        yield from [repr(item)] * is_used
        return
    if id(item) in seen:
        return
    members: list[Any] = []
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield hashlib.sha256(item.tobytes()).hexdigest()
    elif isinstance(item, list | tuple):
        members = list(item)
    elif isinstance(item, Mapping):
        members = list(item.values())
    elif isinstance(item, partial):
        members = [item.func, item.args, item.keywords]
    elif inspect.ismethod(item):
        members = [item.__func__, item.__self__]
    elif isinstance(item, FunctionType):
        yield from _instructions(item.__code__)
        members, is_used = _used_by(item), True
    elif isinstance(item, BaseEstimator):
        members = list(item.get_params(deep=False).values())
    elif not seen:
        members = list(vars(item).values())
    for member in members:
        yield from _parts(member, seen | {id(item)}, is_used=is_used)


def _instructions(code: CodeType) -> Iterator[str]:
    yield f"{code.co_code.hex()}{code.co_names}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        else:
            is_set = isinstance(constant, frozenset)
            yield repr(sorted(map(repr, constant)) if is_set else constant)


def _used_by(function: FunctionType) -> list[Any]:
    """Its defaults, and the values and neighbouring functions that it refers to."""
    variables = inspect.getclosurevars(function)
    nearby = [
        value
        for _, value in sorted(variables.globals.items())
        if not callable(value)
        or getattr(value, "__module__", "") == function.__module__
    ]
    closed = [value for _, value in sorted(variables.nonlocals.items())]
    return [function.__defaults__, function.__kwdefaults__, *closed, *nearby]
