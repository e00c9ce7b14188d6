"""The truncated SVD of a Hankel matrix, by the cheapest route that is accurate.

=========== =========================== ===========================================
route       when                        how
=========== =========================== ===========================================
Gram        one side is small, noisy    eigenpairs of the Gram matrix
triangular  one side is small, clean    SVD after a QR of the windows, in pieces
Krylov      both sides are large        block bidiagonalisation with FFT products
=========== =========================== ===========================================
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Array
from ..memory import require_memory
from .least_squares import triangular_factor
from .threshold import Cut, ThresholdRule
from .windows import Hankel

_LARGEST_DENSE_SIDE = 850
# Squaring loses singular values below 1e-8 of the first; stay well clear of that.
_GRAM_RANGE = 1e-5
_KRYLOV_TOLERANCE = 1e-8

MEMORY_ADVICE = (
    "Lower memory_depth, keep every n-th time (X[:, ::n]), or use fewer "
    "trajectories or channels."
)


class Subspace(NamedTuple):
    """The leading right singular vectors, as the columns of `basis`.

    `singular_values` goes on past the cut for as long as the route resolved them.
    """

    basis: Array
    singular_values: Array
    cut: Cut


def principal_subspace(rule: ThresholdRule, *, is_high_rank: bool = False) -> Subspace:
    """The subspace C_K in which the windows lie, up to noise."""
    hankel = rule.hankel
    if min(hankel.shape) > _LARGEST_DENSE_SIDE and not is_high_rank:
        subspace = _krylov_route(rule)
    else:
        require_memory(
            6 * hankel.dtype.itemsize * min(hankel.shape) * hankel.shape[1],
            f"Decomposing windows of {hankel.shape[1]:,} numbers",
            MEMORY_ADVICE,
        )
        subspace = _gram_route(rule) or _triangular_route(rule)
    return subspace._replace(basis=_fix_phases(subspace.basis))


def _fix_phases(basis: Array) -> Array:
    """Give each vector the sign or phase that every route would give it."""
    # Not by the largest entry: symmetric signals have two of the same size.
    overlaps = np.sin(np.arange(1, len(basis) + 1)) @ basis
    overlaps[overlaps == 0] = 1
    return basis * (abs(overlaps) / overlaps)


def _gram_route(rule: ThresholdRule) -> Subspace | None:
    """All eigenvalues and the leading eigenvectors; None if the data are too clean."""
    hankel = rule.hankel
    if min(hankel.shape) < 3:
        return None
    if is_wide := hankel.shape[0] < hankel.shape[1]:
        windows = hankel.to_array()
        gram = windows @ windows.conj().T
    else:
        gram = hankel.gram()

    # scipy.linalg.eigh would repeat this reduction: once for the eigenvalues that
    # decide the rank, and once for that many vectors.
    names = ("hetrd", "unmqr") if hankel.is_complex else ("sytrd", "ormqr")
    tridiagonalize, reflect = linalg.get_lapack_funcs(names, [gram])
    size = len(gram)
    reflectors, diagonal, off_diagonal, scalars, _ = tridiagonalize(
        gram.T, lower=True, lwork=8 * size, overwrite_a=True
    )
    values = linalg.lapack.dsterf(diagonal, off_diagonal)[0]
    singular_values = np.sqrt(values[::-1].clip(min=0))
    cut = rule.cut(singular_values)
    smallest = min(cut.threshold, singular_values[max(cut.rank - 1, 0)])
    if smallest <= _GRAM_RANGE * singular_values[0]:
        return None

    blocks = np.ones(size, dtype=np.int32)
    vectors, failed = linalg.lapack.dstein(
        diagonal, off_diagonal, values[-max(cut.rank, 1) :], blocks, size * blocks
    )
    if failed:
        return None
    vectors = vectors.astype(hankel.dtype)
    vectors[1:] = reflect(
        "L", "N", reflectors[1:, :-1], scalars, vectors[1:], 64 * size
    )[0]
    basis = vectors[:, ::-1][:, : cut.rank].conj()  # LAPACK was given the transpose.
    if is_wide:
        basis = windows.conj().T @ basis / singular_values[: cut.rank]
    return Subspace(basis, singular_values, cut)


def _triangular_route(rule: ThresholdRule) -> Subspace:
    factor = triangular_factor([[windows] for windows in rule.hankel.windows()])
    _, singular_values, right = linalg.svd(factor, full_matrices=False)
    cut = rule.cut(singular_values)
    return Subspace(right[: cut.rank].conj().T, singular_values, cut)


def _orthonormalize(block: Array, against: Array) -> Array:
    # What a pass leaves can be mere rounding error, so go on until one removes little.
    for n_passes in range(6):
        overlaps = (block.conj().T @ against).conj().T
        block = linalg.qr(
            block - against @ overlaps, mode="economic", check_finite=False
        )[0]
        if n_passes and np.linalg.norm(overlaps) < 0.1:
            break
    return block


def _krylov_route(rule: ThresholdRule) -> Subspace:
    """Grow orthonormal V and U with H V = U B, until the SVD of B has converged.

    Nothing is squared, so clean data keep their small singular values. Only V is
    stored: keeping one side orthogonal is enough for a block bidiagonal B.
    """
    hankel = rule.hankel
    n_rows, n_columns = hankel.shape
    width = int(np.clip(hankel.n_channels // 2, 8, 32))
    rng = np.random.default_rng(0)
    basis = np.empty((n_columns, 0), dtype=hankel.dtype)
    bidiagonal = np.empty((0, 0), dtype=hankel.dtype)
    left = np.empty((n_rows, 0), dtype=hankel.dtype)
    pulled_back = hankel.adjoint_dot(rng.normal(size=(n_rows, width)))
    right = _orthonormalize(pulled_back, basis)
    coupling = np.empty((0, width))

    size, capacity = 0, 8 * width
    while capacity <= min(hankel.shape) // 2:
        require_memory(
            hankel.dtype.itemsize * (2 * n_columns * capacity + 5 * n_rows * width),
            f"Decomposing {n_rows:,} windows of {n_columns:,} numbers",
            MEMORY_ADVICE,
        )
        basis = np.asfortranarray(np.pad(basis, [(0, 0), (0, capacity - size)]))
        bidiagonal = np.pad(bidiagonal, (0, capacity - size))
        for start in range(size, capacity, width):
            block = slice(start, start + width)
            basis[:, block] = right
            bidiagonal[start - len(coupling) : start, block] = coupling
            left, bidiagonal[block, block] = linalg.qr(
                hankel.dot(right) - left @ coupling, mode="economic", check_finite=False
            )
            pulled_back = hankel.adjoint_dot(left)
            right = _orthonormalize(pulled_back, basis[:, : block.stop])
            coupling = pulled_back.conj().T @ right
        size, capacity = capacity, capacity + width * (capacity // (3 * width))

        left_vectors, values, right_vectors = linalg.svd(bidiagonal)
        errors = np.linalg.norm(coupling.conj().T @ left_vectors[-width:], axis=0)
        cut = rule.cut(values, _missing_energy(hankel, basis, values, rng))
        if _has_converged(values, errors, cut):
            vectors = basis @ right_vectors[: cut.rank].conj().T
            return Subspace(vectors, values[: cut.rank + width], cut)

    # The rank is so high that there is nothing to gain from stopping early.
    require_memory(
        8 * hankel.dtype.itemsize * min(hankel.shape) * n_columns,
        f"A rank above {size // 2:,} in windows of {n_columns:,} numbers",
        "If the data are noisy, raise sigma. " + MEMORY_ADVICE,
    )
    return _gram_route(rule) or _triangular_route(rule)


def _missing_energy(
    hankel: Hankel, basis: Array, values: Array, rng: np.random.Generator
) -> float:
    """The squared norm of the part of H that lies outside `basis`."""
    total = hankel.energy()
    missing = total - np.sum(values**2)
    if missing > _GRAM_RANGE**2 * total:
        return float(missing)
    # The difference has cancelled, so measure it along random directions instead.
    probes = _orthonormalize(rng.normal(size=(len(basis), 16)), basis)
    mean_energy = np.linalg.norm(hankel.dot(probes)) ** 2 / probes.shape[1]
    return float(mean_energy * (len(basis) - basis.shape[1]))


def _has_converged(values: Array, errors: Array, cut: Cut) -> bool:
    """Whether the kept triplets are exact, and the next is sure to stay below them."""
    if cut.rank > len(values) // 2:
        return False
    tolerance = _KRYLOV_TOLERANCE * values + 16 * np.finfo(float).eps * values[0]
    next_is_settled = errors[cut.rank] <= max(
        0.1 * (cut.threshold - values[cut.rank]), tolerance[cut.rank]
    )
    return bool(next_is_settled and np.all((errors <= tolerance)[: cut.rank]))
