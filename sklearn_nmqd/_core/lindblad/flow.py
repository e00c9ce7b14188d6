"""exp(G t) at any t, and its exact derivative, from one eigendecomposition of G."""

from functools import cached_property, lru_cache

import numpy as np

from .. import Array

# The derivative divides by the gaps between eigenvalues, so none may be exactly zero.
_SPLITTING = 1e-8


class Flow:
    """The evolution under a real generator G, of shape (N, N).

    A change of G splits as dG = [G, K] + D, where K turns the eigenvectors and D
    shifts the eigenvalues. Then d exp(G t) = [exp(G t), K] + t exp(G t) D, and neither
    K nor D depends on t. Of each pair of conjugate modes only one is kept.
    """

    def __init__(self, generator: Array) -> None:
        generator = generator + _splitting(len(generator))
        generator[0] = 0  # Rounding error in the trace's row would upset the balancing.
        rates, vectors = np.linalg.eig(generator)
        self._all_rates, self._vectors = rates.astype(complex), vectors.astype(complex)
        self._inverse = np.linalg.inv(self._vectors)
        self._kept = np.flatnonzero(rates.imag >= 0)
        self.rates = self._all_rates[self._kept]
        self._left = self._inverse[self._kept]
        self._right = self._vectors[:, self._kept] * np.where(self.rates.imag, 2, 1)
        self._state_in, self._state_out = _real_maps(self._left.T, self._right.T)
        self._effect_in, self._effect_out = _real_maps(self._right, self._left)

    def factors(self, durations: Array) -> Array:
        """What each mode is multiplied by: (n_durations, n_modes)."""
        rates = np.minimum(self.rates.real, 0) + 1j * self.rates.imag
        return np.exp(durations[:, None] * rates)

    def advance(self, states: Array, factors: Array) -> tuple[Array, Array]:
        """States (n, N) at the end of their steps, and their modes' amplitudes."""
        amplitudes = (states @ self._state_in).view(complex) * factors
        return amplitudes.view(float) @ self._state_out, amplitudes

    def rewind(self, effects: Array, factors: Array) -> tuple[Array, Array]:
        """Observables (n, c, N) before their steps, and their modes' weights."""
        flat = effects.reshape(-1, effects.shape[-1])
        weights = (flat @ self._effect_in).view(complex).reshape(*effects.shape[:2], -1)
        earlier = (weights * factors[:, None]).view(float).reshape(len(flat), -1)
        return (earlier @ self._effect_out).reshape(effects.shape), weights

    def turns(self, changes: Array) -> Array:
        """K for each of the `changes` (n, N, N)."""
        coupling = self._left @ changes @ self._vectors * self._inverse_gaps
        return np.ascontiguousarray((self._right @ (coupling @ self._inverse)).real)

    @cached_property
    def shifts(self) -> Array:
        """(2 n_modes, N**2): from dG to the rates' conjugate shifts, as reals."""
        outer = self._left[:, :, None] * self._vectors.T[self._kept, None, :]
        return np.stack([outer.real, -outer.imag], axis=1).reshape(2 * len(outer), -1)

    @cached_property
    def _inverse_gaps(self) -> Array:
        gaps = self.rates[:, None] - self._all_rates
        return np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0)


class Changes:
    """The derivatives (P, N, N) of a generator by its parameters."""

    def __init__(self, derivatives: Array) -> None:
        self._derivatives = derivatives
        self._flat = derivatives.reshape(len(derivatives), derivatives.shape[-1] ** 2)
        self._split: dict[Flow, tuple[Array, Array]] = {}

    def __len__(self) -> int:
        return len(self._derivatives)

    def effect(self, flow: Flow, by_turn: Array, by_shift: Array) -> Array:
        """The derivatives (n, P) of n values, from those by the K and D of `flow`.

        The map from dG to K is minus its own adjoint, up to a transpose, so it is
        applied to the values or to the parameters, whichever are fewer.
        """
        if len(by_turn) < len(self) and flow not in self._split:
            pulled = -flow.turns(by_turn.swapaxes(1, 2)).swapaxes(1, 2)
            flat = pulled.reshape(len(pulled), -1) + by_shift @ flow.shifts
            return flat @ self._flat.T
        if flow not in self._split:
            turns = flow.turns(self._derivatives).reshape(self._flat.shape)
            self._split[flow] = turns.T, flow.shifts @ self._flat.T
        turns, shifts = self._split[flow]
        return by_turn.reshape(len(by_turn), -1) @ turns + by_shift @ shifts


def _real_maps(inward: Array, outward: Array) -> tuple[Array, Array]:
    """Real matrices for x -> x @ inward and z -> Re(z @ outward), z seen as reals."""
    return (
        np.ascontiguousarray(inward).view(float),
        np.ascontiguousarray(outward.conj().T).view(float).T,
    )


@lru_cache(maxsize=8)
def _splitting(size: int) -> Array:
    """A fixed, irregular and negligible matrix, which makes no mode grow."""
    irregular = np.random.default_rng(0).normal(size=(size, size))
    return _SPLITTING * (irregular / np.linalg.norm(irregular, 2) - np.eye(size))
