"""The paper's equations, written out plainly, and signals with known answers."""

import numpy as np


def hankel_matrix(X, depth):
    """H, with a column per window: every trajectory at t=0, then at t=1, and so on."""
    n_times = X.shape[1]
    return np.column_stack(
        [run[t : t + depth].ravel() for t in range(n_times - depth + 1) for run in X]
    )


def paper_threshold(n_rows, n_columns, sigma):
    beta = n_rows / n_columns
    f = np.sqrt(
        2 * (beta + 1) + 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1))
    )
    return sigma * np.sqrt(2 * n_columns) * f


def paper_dmd(X, depth, sigma):
    """The rank, the truncated H and the matrix M."""
    H = hankel_matrix(X, depth)
    U, S, Vh = np.linalg.svd(H, full_matrices=False)
    rank = np.sum(paper_threshold(*H.shape, sigma) < S)
    denoised = U[:, :rank] @ np.diag(S[:rank]) @ Vh[:rank]
    M = denoised[:, len(X) :] @ np.linalg.pinv(denoised[:, : -len(X)], 1e-12)
    return rank, denoised, M


def paper_forecast(M, history, n_steps):
    window, states = history.ravel(), []
    for _ in range(n_steps):
        window = M @ window
        states.append(window.reshape(history.shape)[-1])
    return np.array(states)


def paper_transfer_forecast(X, history, alpha, n_steps):
    depth = len(history)
    windows = hankel_matrix(X[:, :-1], depth)
    targets = hankel_matrix(X[:, depth:], 1)
    ridge = windows @ windows.conj().T + alpha * np.eye(len(windows))
    W = targets @ windows.conj().T @ np.linalg.inv(ridge)
    states = list(history)
    for _ in range(n_steps):
        states.append((W @ np.ravel(states[-depth:])).reshape(history.shape[1:]))
    return np.array(states[depth:])


def linear_runs(operator, starts, n_times):
    """Trajectories (len(starts), n_times, size) of x -> operator @ x."""
    powers = [np.linalg.matrix_power(np.asarray(operator), t) for t in range(n_times)]
    return np.einsum("tij,lj->lti", powers, starts)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def from_bloch(vectors):
    return (np.eye(2) + np.tensordot(vectors, PAULI, axes=1)) / 2


def to_bloch(states):
    return np.einsum("...ij,kji->...k", states, PAULI).real


def with_tomography_noise(clean, sigma, seed):
    """Hermitian, traceless noise of size sigma in each of a qubit's coordinates."""
    noise = np.random.default_rng(seed).normal(size=(*clean.shape[:2], 3))
    return from_bloch(to_bloch(clean) + np.sqrt(2) * sigma * noise)


def spectral_distance(found, expected):
    """The furthest that any of `found` lies from all of `expected`."""
    return abs(np.subtract.outer(found, expected)).min(axis=1).max()


def assert_states(states, *, positive=True):
    """The invariants of density matrices."""
    np.testing.assert_allclose(states, states.conj().swapaxes(-1, -2), atol=1e-12)
    np.testing.assert_allclose(np.trace(states, axis1=-2, axis2=-1), 1, atol=1e-10)
    if positive:
        assert np.linalg.eigvalsh(states).min() > -1e-10
