"""Windows of consecutive states, and products with the matrix that stacks them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from .. import Array, add_up

# Work is cut into pieces of about this many numbers, which stay in the cache.
CHUNK_SIZE = 2**18
# Up to this many numbers, a matrix is quicker to copy out than to transform.
_SMALL_SIZE = 2**14


def sliding_windows(series: Array, depth: int) -> Array:
    """The paper's T_K(t): a read-only view (..., N-K+1, K*c) of (..., N, c)."""
    *runs, length, n_channels = series.shape
    shape = *runs, length - depth + 1, depth * n_channels
    series = np.ascontiguousarray(series)
    strides = *series.strides[:-2], n_channels * series.itemsize, series.itemsize
    return as_strided(series, shape, strides, writeable=False)


def average_windows(windows: Array, depth: int) -> Array:
    """A series (N, c) in which each state is its mean over windows (N-K+1, K*c)."""
    n_windows = len(windows)
    states = windows.reshape(n_windows, depth, -1)
    total = np.zeros((n_windows + depth - 1, states.shape[2]), dtype=windows.dtype)
    for lag in range(depth):
        total[lag : lag + n_windows] += states[:, lag]
    return total / np.convolve(np.ones(n_windows), np.ones(depth))[:, None]


def windows_overlap(windows: Array, n_channels: int) -> bool:
    """Whether each row is the one before it, moved on by `n_channels` entries."""
    if windows.strides == (n_channels * windows.itemsize, windows.itemsize):
        return True
    earlier, later = windows[:-1, n_channels:], windows[1:, :-n_channels]
    return np.array_equal(earlier[:1], later[:1]) and np.array_equal(earlier, later)


def row_chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut the rows of a tall matrix into pieces that are cheap to copy."""
    step = max(CHUNK_SIZE // max(width, 1), 4 * width)
    return (slice(start, start + step) for start in range(0, n_rows, step))


class Hankel:
    """The matrix whose rows are all windows of all series, held as the series alone.

    It takes `depth` times less memory than its rows would. With depth 1 it is an
    ordinary table.
    """

    def __init__(self, series: Sequence[Array], depth: int) -> None:
        self.series = series
        self.depth = depth
        self.n_channels = series[0].shape[1]
        self.dtype = np.result_type(*{run.dtype for run in series})
        self.n_windows = [len(run) - depth + 1 for run in series]
        self.shape = (sum(self.n_windows), depth * self.n_channels)
        self.is_complex = self.dtype.kind == "c"

    @classmethod
    def from_windows(cls, windows: Sequence[Array]) -> "Hankel":
        """Recover the series behind arrays of rows, if those rows overlap."""
        width = windows[0].shape[1]
        candidates = range(1, width // 2 + 1) if max(map(len, windows)) > 1 else ()
        for size in candidates:
            if width % size == 0 and all(windows_overlap(w, size) for w in windows):
                series = [
                    np.concatenate([w[0, :-size].reshape(-1, size), w[:, -size:]])
                    for w in windows
                ]
                return cls(series, width // size)
        return cls(windows, 1)

    def split(self, rows: Array) -> list[Array]:
        """Split an array with one row per window by trajectory."""
        edges = pairwise(accumulate(self.n_windows, initial=0))
        return [rows[start:stop] for start, stop in edges]

    def windows(self) -> list[Array]:
        """Views of the windows of each series."""
        if self.depth == 1:
            return list(self.series)
        return [sliding_windows(run, self.depth) for run in self.series]

    def to_array(self) -> Array:
        """The matrix itself, copied out."""
        return np.concatenate(self.windows())

    def energy(self) -> float:
        """The squared Frobenius norm, which is the sum of squared singular values."""
        total = 0.0
        for run, n_windows in zip(self.series, self.n_windows, strict=True):
            position = np.arange(1, len(run) + 1)
            uses = np.minimum(position, position[::-1])
            total += (uses.clip(max=min(n_windows, self.depth)) @ abs(run) ** 2).sum()
        return total

    def dot(self, vectors: Array) -> Array:
        """H @ vectors: each column is correlated with the series."""
        if self._is_cheap_to_form or not vectors.size:
            return np.concatenate(
                [np.ascontiguousarray(own) @ vectors for own in self.windows()]
            )
        if np.iscomplexobj(vectors) and not self.is_complex:
            return self.dot(vectors.real) + 1j * self.dot(vectors.imag)
        length, spectra, valid = self._segments
        filters = vectors.reshape(self.depth, self.n_channels, -1)
        responses = self._fft(filters.conj(), length)
        np.conjugate(responses, out=responses)
        product = np.empty((self.shape[0], vectors.shape[1]), dtype=self.dtype)
        for segments, rows in self._segment_batches(vectors.shape[1]):
            outputs = self._inverse_fft(spectra[:, segments] @ responses, length)
            product[rows] = outputs.swapaxes(0, 1)[valid[segments]]
        return product

    def adjoint_dot(self, vectors: Array) -> Array:
        """H^dagger @ vectors."""
        if self._is_cheap_to_form:
            pairs = zip(self.windows(), self.split(vectors), strict=True)
            return add_up(
                np.ascontiguousarray(own).conj().T @ part for own, part in pairs
            )
        length, spectra, valid = self._segments
        width = vectors.shape[1]
        total = np.zeros((len(spectra), self.n_channels, width), dtype=complex)
        for segments, rows in self._segment_batches(width):
            padded = np.zeros((length, len(valid[segments]), width), dtype=self.dtype)
            padded.swapaxes(0, 1)[valid[segments]] = vectors[rows]
            weights = self._fft(padded, length).conj()
            total += spectra[:, segments].swapaxes(1, 2) @ weights
        lags = self._inverse_fft(total, length)[: self.depth]
        return lags.reshape(self.shape[1], width).conj()

    def gram(self) -> Array:
        """H^dagger @ H, at a cost that grows with the series and not with H.

        A step down the block diagonal drops the first window of each series and
        gains the last, so the first block column fixes all the others.
        """
        size, (n_rows, width) = self.n_channels, self.shape
        if n_rows * width <= _SMALL_SIZE:
            return (matrix := self.to_array()).conj().T @ matrix
        runs = list(zip(self.series, self.n_windows, strict=True))
        first_states = np.concatenate([run[:n_windows] for run, n_windows in runs])
        dropped = np.array([run[: self.depth - 1].ravel() for run, _ in runs])
        gained = np.array([run[n_windows:].ravel() for run, n_windows in runs])

        gram = np.empty((width, width), dtype=self.dtype)
        gram[:, :size] = self.adjoint_dot(first_states)
        gram[:size] = gram[:, :size].conj().T
        ends, signed = np.vstack([gained, dropped]), np.vstack([gained, -dropped])
        np.matmul(ends.conj().T, signed, out=gram[size:, size:])
        for row in range(size, width, size):
            gram[row : row + size, size:] += gram[row - size : row, :-size]
        return gram

    @property
    def _is_cheap_to_form(self) -> bool:
        """It is small, or so few windows overlap that the series is nearly as large."""
        is_small = self.shape[0] * self.shape[1] <= _SMALL_SIZE
        return is_small or min(self.depth, max(self.n_windows)) <= 8

    def _fft(self, signal: Array, length: int) -> Array:
        return (fft.fft if self.is_complex else fft.rfft)(signal, length, axis=0)

    def _inverse_fft(self, spectrum: Array, length: int) -> Array:
        return (fft.ifft if self.is_complex else fft.irfft)(spectrum, length, axis=0)

    def _cost(self, length: int) -> int:
        """Numbers to transform per vector: a segment's worth per piece and channel."""
        step = length - self.depth + 1
        n_segments = sum(-(-n_windows // step) for n_windows in self.n_windows)
        return (n_segments + self.n_channels) * length

    @cached_property
    def _segments(self) -> tuple[int, Array, Array]:
        """The series, cut for overlap-save products into segments of equal length.

        Returns that length, the spectra (n_frequencies, n_segments, n_channels), and
        a mask (n_segments, length) of the times at which a window starts.
        """
        longest = max(map(len, self.series))
        options = {min(longest, factor * self.depth) for factor in (2, 4, 8)}
        length = min((fft.next_fast_len(n, real=True) for n in options), key=self._cost)
        step = length - self.depth + 1
        pieces = [
            run[start : start + length]
            for run, n_windows in zip(self.series, self.n_windows, strict=True)
            for start in range(0, n_windows, step)
        ]
        padded = np.zeros((length, len(pieces), self.n_channels), dtype=self.dtype)
        for index, piece in enumerate(pieces):
            padded[: len(piece), index] = piece
        n_windows = np.array([len(piece) - self.depth + 1 for piece in pieces])
        return length, self._fft(padded, length), np.arange(length) < n_windows[:, None]

    def _segment_batches(self, width: int) -> Iterator[tuple[slice, slice]]:
        """Matching slices of the segments and of the rows of H."""
        length, _, valid = self._segments
        step = max(CHUNK_SIZE // (length * max(width, 1)), min(self.n_channels, 16))
        row = 0
        for start in range(0, len(valid), step):
            n_rows = int(valid[start : start + step].sum())
            yield slice(start, start + step), slice(row, row + n_rows)
            row += n_rows
