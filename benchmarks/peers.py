"""Other implementations of DMD, with the interface of ours.

Each is told the rank, and is handed its windows ready-made, outside the timing.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from sklearn_nmqd import HankelEmbedder


class Peer(ABC):
    """`basis` is how states become channels, as in `HankelEmbedder`."""

    def __init__(self, X: np.ndarray, memory_depth: int, rank: int, basis: str) -> None:
        self.rank, self.embedder = rank, HankelEmbedder(memory_depth, basis=basis)
        windows = self.embedder.fit_transform(X)
        self.before, self.after = (
            np.concatenate(windows[:, :-1]),
            np.concatenate(windows[:, 1:]),
        )
        self.states = HankelEmbedder(1, basis=basis).fit(X)

    @abstractmethod
    def decompose(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, and the modes as columns."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.eigenvalues, self.modes = self.decompose()
        return self

    def predict(self, X: np.ndarray, n_steps: int) -> np.ndarray:
        amplitudes = np.linalg.lstsq(
            self.modes, self.embedder.transform(X)[:, -1].T, rcond=None
        )[0]
        powers = self.eigenvalues ** np.arange(1, n_steps + 1)[:, None]
        newest = self.modes[-X[0, 0].size :]
        return self.states.inverse_transform(amplitudes.T[:, None] * powers @ newest.T)


class PyDMD(Peer):
    def decompose(self) -> tuple[np.ndarray, np.ndarray]:
        from pydmd import DMD

        dmd = DMD(svd_rank=self.rank).fit(self.before.T, self.after.T)
        return dmd.eigs, dmd.modes


class Pykoop(Peer):
    def decompose(self) -> tuple[np.ndarray, np.ndarray]:
        from pykoop import Dmd, Tsvd

        dmd = Dmd(tsvd=Tsvd("rank", self.rank)).fit(self.before, self.after)
        return dmd.eigenvalues_, dmd.modes_


class NumPySVD(Peer):
    def decompose(self) -> tuple[np.ndarray, np.ndarray]:
        left, values, right = np.linalg.svd(self.before, full_matrices=False)
        left, values, right = (
            left[:, : self.rank],
            values[: self.rank],
            right[: self.rank],
        )
        step = (left / values).conj().T @ (self.after @ right.conj().T)
        eigenvalues, vectors = np.linalg.eig(step.T)
        return eigenvalues, right.T @ vectors
