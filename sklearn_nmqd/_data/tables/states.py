"""Turn the columns of a run into density matrices, or leave them as observables."""

from dataclasses import dataclass, replace
from itertools import product
from math import isqrt

import numpy as np

from ..._core import Array, adjoint
from ..._core.coordinates import (
    count_qubits,
    entry_variance,
    hermitian_basis,
    pauli_labels,
    to_matrices,
)
from ..names import entry_names, parse_name, site_and_operator
from ..wording import arg
from .numbers import without_overflow
from .records import Request, Run, listing

_LARGEST_PAULI = 1.5  # leaves room for noise and for readout correction


@dataclass
class Signal:
    """The measurements of a run, of shape (n_rows, d, d) or (n_rows, n_channels).

    `variances` are those of the real numbers that were measured, in any shape.
    """

    data: Array
    names: list[str]
    std: Array | None
    variances: Array


def looks_like_states(matrices: Array, skewness: float = 0.35) -> bool:
    """Whether matrices (..., d, d) are Hermitian with unit trace, within noise."""
    complete = matrices[np.isfinite(matrices).all(axis=(-2, -1))].astype(complex)
    if not len(complete) or np.abs(complete).max() > 10:
        return False
    skew = np.linalg.norm(complete - adjoint(complete)) / 2
    trace = np.trace(complete, axis1=1, axis2=2).mean()
    return bool(abs(trace - 1) < 0.1 and skew < skewness * np.linalg.norm(complete))


def interpret(run: Run, request: Request) -> Signal:
    """What the columns of `run` measure."""
    names = list(run.values)
    kind = _kind(run, request)
    if kind == run.stored_kind == "states":
        return replace(_from_entries(run, _row_by_row(names)), names=names)
    if kind != "observables" and (signal := _as_states(run, kind, request)):
        return signal
    if kind == "states":
        raise ValueError(
            f"{run.source}: the columns {listing(names)} do not make up a density "
            f"matrix. Give {arg('columns')} every Pauli expectation value or every "
            f"entry, in order, or set {arg('kind')} to 'observables'."
        )
    data, std, variances = _stack(run, names)
    if not run.stored_kind and np.iscomplexobj(data) and _is_real(data):
        request.note("Dropped imaginary parts that are only rounding errors.")
        data = data.real
    request.note(f"Read {listing(names)} as observables.")
    variances = variances / (2 if np.iscomplexobj(data) else 1)
    return Signal(data, names, std if run.errors else None, variances)


def separate_signals(run: Run, request: Request) -> dict[str, Signal]:
    """The states of each site that has them, and each other column alone, by name."""
    sites: dict[str, dict[str, str]] = {}
    for name in run.values:
        site, operator = site_and_operator(name)
        sites.setdefault(site, {}).setdefault(operator, name)
    kind = _kind(run, request)
    if kind == "states" and (len(sites) == 1 or run.stored_kind):
        return {"state": interpret(run, request)}
    states: dict[str, tuple[str, Signal]] = {}
    for site, columns in sites.items():
        if kind != "observables" and len(columns) > 2:
            used = [*_named_entries([*columns]).values()] or _named_paulis([*columns])
            own = _renamed(run, {new: columns[new] for new in used or columns})
            if signal := _as_states(own, "auto", request):
                found = site or "state", signal
                states |= {columns[new]: found for new in own.values}
    plain = replace(request, kind="observables")
    return dict(
        states.get(name) or (name, interpret(_renamed(run, {name: name}), plain))
        for name in run.values
    )


def _kind(run: Run, request: Request) -> str:
    return (run.stored_kind or "auto") if request.kind == "auto" else request.kind


def _renamed(run: Run, columns: dict[str, str]) -> Run:
    """The run with only some columns, which are given by their new names."""

    def pick(own: dict[str, Array]) -> dict[str, Array]:
        return {new: own[old] for new, old in columns.items() if old in own}

    errors, floors = pick(run.errors), pick(run.error_floors)
    return replace(run, values=pick(run.values), errors=errors, error_floors=floors)


def _as_states(run: Run, kind: str, request: Request) -> Signal | None:
    names = list(run.values)
    paulis, entries = _named_paulis(names), _named_entries(names)
    if not paulis and not entries:
        # A matrix has dim**2 entries, and one Pauli string fewer.
        data, dim = _stack(run, names)[0], isqrt(len(names) + 1)
        if dim > 1 and dim**2 == len(names):
            matrices = data.reshape(-1, dim, dim)
            is_plain = np.iscomplexobj(data) and looks_like_states(matrices)
            entries = _row_by_row(names) if is_plain or kind == "states" else {}
        elif kind == "states" and dim**2 == len(names) + 1 and count_qubits(dim):
            paulis = names
    used = list(entries.values()) or paulis
    others = [name for name in names if name not in used]
    if not used or (others and request.columns and kind == "auto"):
        return None

    if entries:
        signal = _from_entries(run, entries)
        meaning = "its entries, row by row"
    else:
        data = _stack(run, paulis)[0]
        is_too_large = kind == "auto" and (abs(data) > _LARGEST_PAULI).any()
        if is_too_large or not _is_real(data):
            request.warn(
                "not_pauli",
                f"{listing(paulis)} are not all between -1 and 1, so they "
                "were not taken as Pauli expectation values.",
            )
            return None
        if _are_probabilities(data.real):
            request.warn(
                "not_pauli",
                f"{listing(paulis)} are never negative, and too large for a "
                "state. If they are probabilities p of the outcome +1, convert each "
                f"to 2 p - 1, or set {arg('kind')} to 'observables'.",
            )
        signal = _from_paulis(run, paulis)
        meaning = "Pauli expectation values"
    dim = signal.data.shape[-1]
    request.note(
        f"Built a {dim} x {dim} density matrix from {listing(used)}, "
        f"taken as {meaning}."
    )
    if others:
        request.note(f"Ignored {listing(others, 30)}, which the state does not need.")
    return signal


def _are_probabilities(paulis: Array) -> bool:
    """Whether values are positive, and often too large for a Pauli vector."""
    longest = isqrt(paulis.shape[1] + 1) - 1
    is_beyond = np.nansum(paulis**2, axis=1) > 1.25 * longest
    return bool(is_beyond.sum() > 1 and not (paulis < -0.02).any())


def _stack(run: Run, names: list[str]) -> tuple[Array, Array, Array]:
    """Columns side by side, their error bars and their variances; NaN if unknown."""
    unknown = np.full(len(run.rows), np.nan)
    errors = [run.errors.get(name, unknown) for name in names]
    bars = [
        np.hypot(error, run.error_floors[name]) if name in run.error_floors else error
        for name, error in zip(names, errors, strict=True)
    ]
    values = np.column_stack([run.values[name] for name in names])
    return values, np.column_stack(bars), np.column_stack(errors) ** 2


def _is_real(data: Array) -> bool:
    finite = data[np.isfinite(without_overflow(data))]
    return bool(abs(finite.imag).max(initial=0) <= 1e-9 * abs(finite).max(initial=0))


def _named_paulis(names: list[str]) -> list[str]:
    """The columns of one complete set of Pauli strings, in order; or none."""
    found = [
        (pauli, name)
        for name in names
        if (pauli := parse_name(name).pauli) and pauli[0].strip("I")
    ]
    by_label = {label: name for (label, _), name in found}
    systems = {(len(label), site) for (label, site), _ in found}
    if len(systems) != 1 or len(by_label) != len(found):
        return []
    labels = pauli_labels(systems.pop()[0])[1:]
    return [by_label[label] for label in labels] if len(found) == len(labels) else []


def _named_entries(names: list[str]) -> dict[tuple[int, int], str]:
    """The column of each entry, if at least a triangle of the matrix is there."""
    found = [(entry, name) for name in names if (entry := parse_name(name).entry)]
    indices = {index for entry, _ in found for index in entry}
    first, dim = min(indices, default=0), len(indices)
    entries = {
        (row - first, column - first): name
        for (row, column), name in found
        # Half of a complex number is not an entry.
        if parse_name(name).part in ((None, "re") if row == column else (None,))
    }
    is_complete = all(
        (row, column) in entries or (column, row) in entries
        for row, column in product(range(dim), repeat=2)
    )
    is_unique = len({entry for entry, _ in found}) == len(found)
    is_matrix = dim > 1 and first <= 1 and is_complete and is_unique
    return dict(sorted(entries.items())) if is_matrix else {}


def _row_by_row(names: list[str]) -> dict[tuple[int, int], str]:
    dim = isqrt(len(names))
    return {divmod(index, dim): name for index, name in enumerate(names)}


def _from_entries(run: Run, entries: dict[tuple[int, int], str]) -> Signal:
    dim = max(entries)[0] + 1
    indices = list(product(range(dim), range(dim)))
    names = [entries[(i, j) if (i, j) in entries else (j, i)] for i, j in indices]
    data, std, variances = _stack(run, names)
    mirrored = [index not in entries for index in indices]
    data = np.where(mirrored, data.conj(), data).astype(complex).reshape(-1, dim, dim)
    std = std.reshape(-1, dim, dim)
    return Signal(data, entry_names(dim), std if run.errors else None, variances)


def _from_paulis(run: Run, names: list[str]) -> Signal:
    dim = isqrt(len(names) + 1)
    expectations, errors, variances = _stack(run, names)
    coordinates = np.insert(expectations.real, 0, 1, axis=1) / np.sqrt(dim)
    data = to_matrices(np.nan_to_num(coordinates))
    # A missing value spoils only the parts of the entries that depend on it.
    missing, basis = np.isnan(coordinates), hermitian_basis(dim)
    data.real[np.tensordot(missing, basis.real != 0, axes=1)] = np.nan
    data.imag[np.tensordot(missing, basis.imag != 0, axes=1)] = np.nan

    std = None
    if run.errors:
        padded = np.insert(errors**2 / dim, 0, 0, axis=1)
        std = np.sqrt(entry_variance(np.nan_to_num(padded)))
        std[entry_variance(np.isnan(padded)) > 0] = np.nan
    return Signal(data, entry_names(dim), std, variances / dim)
