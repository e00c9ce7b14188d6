"""Density matrices as real vectors, and the way back."""

from functools import lru_cache, reduce
from itertools import combinations, product
from math import isqrt

import numpy as np

from . import Array, adjoint
from .memory import require_memory
from .populations import nearest_populations

PAULI = {
    "I": np.array([[1, 0], [0, 1]], dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]], dtype=complex),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}


def count_qubits(dim: int) -> int:
    """The number of qubits in a system of dimension `dim`; 0 if it is not 2**n."""
    return dim.bit_length() - 1 if dim.bit_count() == 1 else 0


def pauli_labels(n_qubits: int) -> list[str]:
    """The Pauli strings in the order of the coordinates: II, IX, ..., ZZ."""
    return ["".join(letters) for letters in product(PAULI, repeat=n_qubits)]


def _gell_mann_matrices(dim: int) -> Array:
    matrices = np.zeros((dim * dim, dim, dim), dtype=complex)
    matrices[0] = np.eye(dim)
    for index, (row, column) in enumerate(combinations(range(dim), 2)):
        matrices[2 * index + 1, [row, column], [column, row]] = 1
        matrices[2 * index + 2, [row, column], [column, row]] = -1j, 1j
    for level in range(1, dim):
        diagonal = [1] * level + [-level] + [0] * (dim - level - 1)
        matrices[level - dim] = np.diag(diagonal)
    return matrices


@lru_cache(maxsize=8)
def hermitian_basis(dim: int) -> Array:
    """An orthonormal Hermitian basis, of shape (dim**2, dim, dim), identity first.

    Qubits get Pauli strings, so that each coordinate is one measured quantity, the
    expectation value over sqrt(dim). Other systems get Gell-Mann matrices.
    """
    require_memory(
        48 * dim**4,
        f"Coordinates for {dim} x {dim} density matrices",
        "Trace out part of the system, or pass a few observables.",
    )
    if n_qubits := count_qubits(dim):
        strings = product(PAULI.values(), repeat=n_qubits)
        basis = np.array([reduce(np.kron, string) for string in strings])
    else:
        basis = _gell_mann_matrices(dim)
    basis /= np.linalg.norm(basis, axis=(1, 2), keepdims=True)
    basis.flags.writeable = False
    return basis


def _real_basis(dim: int) -> Array:
    """The basis with real and imaginary parts interleaved: (dim**2, 2 dim**2)."""
    return hermitian_basis(dim).reshape(dim * dim, -1).view(float)


def to_coordinates(matrices: Array) -> Array:
    """Coordinates (..., d**2) of the Hermitian part of matrices (..., d, d)."""
    dim = matrices.shape[-1]
    entries = np.ascontiguousarray(matrices, dtype=complex)
    return entries.reshape(*matrices.shape[:-2], dim * dim).view(float) @ (
        _real_basis(dim).T
    )


def to_matrices(coordinates: Array) -> Array:
    """Hermitian matrices (..., d, d) from their real coordinates (..., d**2)."""
    dim = isqrt(coordinates.shape[-1])
    entries = np.ascontiguousarray(coordinates @ _real_basis(dim)).view(complex)
    return entries.reshape(*coordinates.shape[:-1], dim, dim)


def entry_variance(variance: Array) -> Array:
    """Mean squared error of each entry, from that of uncorrelated coordinates."""
    weights = np.abs(hermitian_basis(isqrt(variance.shape[-1]))) ** 2
    return np.tensordot(variance, weights, axes=1)


def coordinate_variance(variance: Array) -> Array:
    """The variance of each coordinate, from the mean squared error of each entry."""
    weights = np.abs(hermitian_basis(variance.shape[-1])) ** 2
    known = np.tensordot(np.nan_to_num(variance), weights, axes=([-2, -1], [1, 2]))
    unknown = np.tensordot(np.isnan(variance), weights, axes=([-2, -1], [1, 2]))
    return np.where(unknown > 0, np.nan, known)


def tomography_variance(matrices: Array, variance: Array) -> Array:
    """The same for measured `matrices` (n, d, d), which show how their noise lies."""
    typical, dim = np.nan_to_num(variance).mean(), matrices.shape[1]
    # Taking the Hermitian part halves noise that was not Hermitian already.
    skew = np.nan_to_num(abs(matrices - adjoint(matrices)) ** 2).mean(axis=0)
    variance = variance * np.where(skew > 0.1 * typical, 0.5, 1)
    # If the trace is exact, the noise on the diagonal has one direction fewer.
    defects = np.nan_to_num(abs(np.einsum("tii->t", matrices) - 1) ** 2)
    if defects.mean() < 0.1 * typical:
        variance = variance * (1 + np.eye(dim) / (dim - 1))
    return coordinate_variance(variance)


def from_eigensystem(values: Array, vectors: Array) -> Array:
    """The Hermitian matrices with these eigenvalues, and these columns as vectors."""
    return (vectors * values[..., None, :]) @ adjoint(vectors)


def nearest_states(matrices: Array) -> Array:
    """The density matrices closest to Hermitian `matrices`, in Frobenius norm.

    The eigenvectors stay, and the eigenvalues are projected on the simplex.
    """
    values, vectors = np.linalg.eigh(matrices)
    return from_eigensystem(nearest_populations(values, "closed"), vectors)


def main_axis(points: Array, axis: int | None = None) -> Array:
    """The unit vector along which complex `points` lie about 0, such as I + iQ.

    Twice its angle is that of their mean square. A given `axis` is kept at length 1.
    """
    squares = np.nansum(points**2, axis=axis, keepdims=axis is not None)
    return np.exp(0.5j * np.angle(squares))
