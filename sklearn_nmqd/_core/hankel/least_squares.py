"""Least squares on matrices that arrive in blocks of rows, one per trajectory."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .. import Array
from .windows import row_chunks

_EPSILON = np.finfo(float).eps


def triangular_factor(blocks: Sequence[Sequence[Array]]) -> Array:
    """R in the QR decomposition of ``np.block(blocks)``, which is never formed."""
    width = sum(part.shape[1] for part in blocks[0])
    pending: list[Array] = []

    def compress() -> None:
        pending[:] = [np.asarray(np.linalg.qr(np.vstack(pending), mode="r"))]

    for parts in blocks:
        for rows in row_chunks(len(parts[0]), width):
            if sum(map(len, pending)) > 4 * width:
                compress()
            pending.append(np.hstack([part[rows] for part in parts]))
    compress()
    return pending[0]


def cross_products(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """``vstack(left)^dagger @ vstack(right)``."""
    dtype = np.result_type(left[0], right[0])
    total = np.zeros((left[0].shape[1], right[0].shape[1]), dtype=dtype)
    for first, second in zip(left, right, strict=True):
        for rows in row_chunks(len(first), first.shape[1]):
            chunk = np.ascontiguousarray(first[rows])
            total += chunk.conj().T @ np.ascontiguousarray(second[rows])
    return total


def least_squares(
    features: Sequence[Array],
    targets: Sequence[Array],
    ridge: float = 0.0,
    gram: Array | None = None,
) -> Array:
    """The smallest W that minimises |targets - features W|**2 + ridge |W|**2.

    The normal equations are quick, but square the condition number, so a QR
    decomposition takes over where that would show. `gram` saves computing
    ``cross_products(features, features)``, and is overwritten.
    """
    if gram is None:
        gram = cross_products(features, features)
    n_features = len(gram)
    moments = cross_products(features, targets)
    if n_features == 0:
        return moments

    gram.flat[:: n_features + 1] += ridge
    norms = np.sqrt(gram.diagonal().real.clip(min=0))
    if norms.min() > n_features * _EPSILON * norms.max():
        gram *= np.outer(1 / norms, 1 / norms)
        factorize, condition = linalg.get_lapack_funcs(("potrf", "pocon"), [gram])
        factor, failed = factorize(gram, clean=False)
        # A ridge declares the small directions to be noise, so they may lose digits.
        limit = 1e-11 if ridge else 1e-6
        if not failed and condition(factor, abs(gram).sum(axis=0).max())[0] > limit:
            scaled = linalg.cho_solve(
                (factor, False), moments / norms[:, None], check_finite=False
            )
            return scaled / norms[:, None]

    factor = triangular_factor(list(zip(features, targets, strict=True)))
    left, values, right = linalg.svd(factor[:, :n_features], full_matrices=False)
    kept = values > n_features * _EPSILON * values[0]
    gains = values[kept] / (values[kept] ** 2 + ridge)
    return (right[kept].conj().T * gains) @ (
        left[:, kept].conj().T @ factor[:, n_features:]
    )
