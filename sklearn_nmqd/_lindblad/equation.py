"""Master equations with named parameters: a user's own, and five common ones."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from difflib import get_close_matches
from numbers import Real
from statistics import mode
from typing import Any, Self

import numpy as np

from .._core import Array
from .._core.coordinates import PAULI
from .._core.lindblad.equation import EquationFamily
from .._core.lindblad.family import MAX_JOINT_DIM, Family
from .._data.experiment import numbers

_ONE, _LOWER, _EXCITED = np.eye(2), np.eye(2, k=1), np.diag([0.0, 1])
_X, _Z = PAULI["X"], PAULI["Z"]
_SWAP = np.kron(_LOWER, _LOWER.T) + np.kron(_LOWER.T, _LOWER)
_POPULATION = "spectator_population"
# What each adds to the lone qubit: terms, jumps, and the environment's first state.
_ENVIRONMENTS: dict[str, tuple[dict[str, Array], dict[str, Array], Array]] = {
    "none": ({}, {}, np.eye(1)),
    "defect": (
        {"defect_frequency": np.pi * np.kron(_ONE, _Z), "coupling": 2 * np.pi * _SWAP},
        {"defect_relaxation_rate": np.kron(_ONE, _LOWER)},
        _ONE - _EXCITED,
    ),
    "fluctuator": (
        {"shift": np.pi * np.kron(_Z, _Z)},
        {"switching_rate": np.kron(_ONE, _X)},
        _ONE / 2,
    ),
    "spin": (
        {
            "larmor_frequency": np.pi * np.kron(_ONE, _Z),
            "parallel_coupling": np.pi * np.kron(_EXCITED, _Z),
            "transverse_coupling": np.pi * np.kron(_EXCITED, _X),
        },
        {},
        _ONE / 2,
    ),
    "spectator": (
        {"shift": np.pi * np.kron(_Z, _Z)},
        {"spectator_relaxation_rate": np.kron(_ONE, _LOWER)},
        _ONE / 2,
    ),
}
NAMES = tuple(_ENVIRONMENTS)
_TOLERANCE = 1e-3  # Lets through a matrix typed with four digits.


@dataclass(frozen=True, eq=False)
class MasterEquation:
    """A Lindblad equation whose operators are known, and whose parameters are not.

    With a value p for each term A of the Hamiltonian, and a rate r for each jump J::

        d rho / dt = -i [sum p A + drive(t), rho]
                     + sum r (J rho J^+ - {J^+ J, rho} / 2)

    Parameters
    ----------
    hamiltonian : dict of str to array-like or Qobj
        Each parameter's name, and the Hermitian operator that it multiplies, on system
        (x) environment. For a frequency in cycles, include the 2 pi in the operator.
    jumps : dict of str to array-like or Qobj
        Each rate's name, and the operator that its root multiplies.
    environment_state : array-like or Qobj, optional
        The ket or the density matrix in which the environment starts. By default it is
        fitted, if the operators are larger than the system.
    initial : dict of str to float, optional
        Rough values. The search stays near those of the Hamiltonian, which tells a
        frequency from its aliases.
    fixed : dict of str to float, optional
        Values that are known, and are held.

    See Also
    --------
    LindbladRegressor : Fits it, as its `equation`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MasterEquation
    >>> sigma_z, lower = np.diag([1, -1]), np.array([[0, 1], [0, 0]])
    >>> MasterEquation({"detuning": np.pi * sigma_z}, {"down": lower, "up": lower.T})
    MasterEquation(detuning, down, up)
    >>> MasterEquation.named("spin", fixed={"larmor_frequency": 0.428})
    MasterEquation.named('spin', fixed={'larmor_frequency': 0.428})
    """

    hamiltonian: Any
    jumps: Any
    environment_state: Any = None
    _: KW_ONLY
    initial: Any = None
    fixed: Any = None
    _name: str = field(default="", init=False)

    def __post_init__(self) -> None:
        terms = _operators(self.hamiltonian, "hamiltonian")
        jumps = _operators(self.jumps, "jumps")
        _check_operators(terms, jumps)
        vars(self).update(
            hamiltonian={name: (a + a.conj().T) / 2 for name, a in terms.items()},
            jumps=jumps,
            environment_state=_state(self.environment_state),
        )
        self._set_values(self.initial, self.fixed)

    @classmethod
    def named(cls, name: str, *, initial: Any = None, fixed: Any = None) -> Self:
        """A qubit, alone or beside a two-level neighbour.

        Frequencies are in cycles per unit of time. With s = ``|0><1|`` and e for the
        neighbour, each equation has the parameters of "none" and its own:

        ============  ===========================================  ==================
        `name`        parameters, each with its operator           neighbour starts
        ============  ===========================================  ==================
        "none"        frequency: pi Z; relaxation_rate: s;
                      dephasing_rate: Z / sqrt(2)
        "defect"      defect_frequency: pi Ze; coupling: 2 pi      in ``|0>``
                      (s se^+ + s^+ se); defect_relaxation_rate:
                      se
        "fluctuator"  shift: pi Z Ze; switching_rate: Xe           mixed
        "spin"        larmor_frequency: pi Ze; parallel_coupling:  mixed
                      pi ``|1><1|`` Ze; transverse_coupling: pi
                      ``|1><1|`` Xe
        "spectator"   shift: pi Z Ze; spectator_relaxation_rate:   in ``|1>`` with
                      se; spectator_population                     that population
        ============  ===========================================  ==================

        Measurements of the qubit hardly show which of a spin's two frequencies belongs
        to ``|0>``. The one is reported that makes parallel_coupling positive, so fix
        larmor_frequency if that coupling may be negative.
        """
        if not isinstance(name, str) or name not in NAMES:
            raise ValueError(f"There is no equation {_unknown(name, NAMES)}")
        terms, jumps, state = _ENVIRONMENTS[name]
        rest = np.eye(len(state))
        own_jumps = {
            "relaxation_rate": np.kron(_LOWER, rest),
            "dephasing_rate": np.kron(_Z, rest) / np.sqrt(2),
        }
        own_terms = {"frequency": np.pi * np.kron(_Z, rest)}
        equation = cls(own_terms | terms, own_jumps | jumps, state)
        vars(equation)["_name"] = name
        equation._set_values(initial, fixed)
        return equation

    def _set_values(self, initial: Any, fixed: Any) -> None:
        vars(self).update(
            initial=_values(initial, "initial", self),
            fixed=_values(fixed, "fixed", self),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MasterEquation) and describe(self) == describe(other)

    def __hash__(self) -> int:
        return hash(tuple(parameter_names(self)))

    def __repr__(self) -> str:
        known = {"initial": self.initial, "fixed": self.fixed}
        rest = "".join(f", {key}={value}" for key, value in known.items() if value)
        if self._name:
            return f"MasterEquation.named({self._name!r}{rest})"
        return f"MasterEquation({', '.join(parameter_names(self))}{rest})"


def parameter_names(equation: MasterEquation) -> list[str]:
    population = [_POPULATION] if equation._name == "spectator" else []
    return [*equation.hamiltonian, *equation.jumps, *population]


def value_units(equation: MasterEquation, time_unit: float) -> Array:
    """What each of the user's values is multiplied by, to give the core's."""
    count = len(equation.hamiltonian) + len(equation.jumps)
    return np.where(np.arange(len(parameter_names(equation))) < count, time_unit, 1)


def as_family(
    equation: MasterEquation, free: Family, time_unit: float
) -> EquationFamily:
    """The models of an `equation`, on the apparatus of the `free` family."""
    dim, state = free.system_dim, equation.environment_state
    first, operator = next(iter((equation.hamiltonian | equation.jumps).items()))
    size = len(operator)
    if equation._name and dim != 2:
        raise ValueError(
            f"The equation {equation._name!r} is of a qubit, but the experiments have "
            f"{dim} levels. Write a MasterEquation of your own, or leave equation out."
        )
    if size % dim or (state is not None and size != dim * len(state)):
        levels = "" if state is None else f", and environment_state has {len(state)}"
        raise ValueError(
            f"The operators, such as {first!r}, have shape {operator.shape}, but the "
            f"system has {dim} levels{levels}. Their size must be the product of the "
            "system's and the environment's: use numpy.kron or qutip.tensor."
        )
    known, names = equation.initial | equation.fixed, parameter_names(equation)
    initial = np.array([known.get(name, np.nan) for name in names])
    terms, jumps = (
        np.array(list(part.values()), complex).reshape(-1, size, size)
        for part in (equation.hamiltonian, equation.jumps)
    )
    return EquationFamily(
        free.observables,
        dim,
        size // dim,
        faulty_gates=free.faulty_gates,
        has_gain=free.has_gain,
        name=equation._name,
        terms=terms,
        jumps=jumps,
        state=state,
        has_population=equation._name == "spectator",
        initial=initial * value_units(equation, time_unit),
        is_fixed=np.isin(names, list(equation.fixed)),
    )


def describe(equation: MasterEquation) -> dict[str, Any]:
    """The equation in the types of JSON, with a matrix as [real, imaginary]."""

    def parts(matrix: Array | None) -> list | None:
        return None if matrix is None else [matrix.real.tolist(), matrix.imag.tolist()]

    known = {"initial": equation.initial, "fixed": equation.fixed}
    if equation._name:
        return known | {"name": equation._name}
    return known | {
        "hamiltonian": {name: parts(a) for name, a in equation.hamiltonian.items()},
        "jumps": {name: parts(a) for name, a in equation.jumps.items()},
        "environment_state": parts(equation.environment_state),
    }


def from_description(description: dict[str, Any]) -> MasterEquation:
    def matrix(parts: list | None) -> Array | None:
        return None if parts is None else np.tensordot([1, 1j], parts, axes=1)

    known = {key: description[key] for key in ("initial", "fixed")}
    if "name" in description:
        return MasterEquation.named(description["name"], **known)
    terms, jumps = (
        {name: matrix(parts) for name, parts in dict(description[key]).items()}
        for key in ("hamiltonian", "jumps")
    )
    return MasterEquation(
        terms, jumps, matrix(description["environment_state"]), **known
    )


def _operators(given: Any, where: str) -> dict[str, Array]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(k, str) for k in given):
        raise ValueError(
            f"{where} must be a dict from each parameter's name to its operator, such "
            "as {'rate': operator}, or an empty one."
        )
    return {name: numbers(given[name], f"{where}[{name!r}]") for name in given}


def _check_operators(terms: dict[str, Array], jumps: dict[str, Array]) -> None:
    if not (everything := terms | jumps):
        raise ValueError(
            "The equation has no parameter. Give hamiltonian or jumps one."
        )
    if shared := terms.keys() & jumps.keys():
        raise ValueError(
            f"{min(shared)!r} is in both hamiltonian and jumps. Rename one."
        )
    usual = mode(operator.shape for operator in everything.values())
    for name, operator in everything.items():
        shape, problem = operator.shape, ""
        if len(shape) != 2 or not 2 <= shape[0] == shape[1] <= MAX_JOINT_DIM:
            problem = (
                f"has shape {shape}. Give a square matrix of 2 to {MAX_JOINT_DIM} rows"
            )
        elif shape != usual:
            other = next(key for key, one in everything.items() if one.shape == usual)
            problem = (
                f"has shape {shape}, but {other!r} has {usual}. Give every operator "
                "one size, on system (x) environment: use numpy.kron or qutip.tensor"
            )
        elif name in terms and not _is_hermitian(operator):
            problem = "is not Hermitian. For an operator A, give A + A^+ or i (A - A^+)"
        elif (operator == operator[0, 0] * np.eye(len(operator))).all():
            problem = "is a multiple of the identity, so it has no effect. Remove it"
        if problem:
            where = "hamiltonian" if name in terms else "jumps"
            raise ValueError(f"{where}[{name!r}] {problem}.")


def _is_hermitian(matrix: Array) -> bool:
    return abs(matrix - matrix.conj().T).max() <= _TOLERANCE * abs(matrix).max()


def _state(given: Any) -> Array | None:
    if given is None:
        return None
    state = numbers(given, "environment_state")
    if state.shape[1:] in ((), (1,)):
        state = np.outer(state, state.conj())
    if not (
        state.shape == (len(state), len(state))
        and abs(state.trace() - 1) < _TOLERANCE
        and _is_hermitian(state)
        and np.linalg.eigvalsh(state)[0] > -_TOLERANCE
    ):
        raise ValueError(
            "environment_state must be a ket of norm 1, or a density matrix: square, "
            "Hermitian, of trace 1, and with no negative eigenvalue."
        )
    return state


def _values(given: Any, where: str, equation: MasterEquation) -> dict[str, float]:
    given, names = {} if given is None else given, parameter_names(equation)
    if not hasattr(given, "items"):
        raise ValueError(f"{where} must be a dict from parameters' names to numbers.")
    for name, value in given.items():
        if name not in names:
            raise ValueError(f"{where}: there is no parameter {_unknown(name, names)}")
        kind, low, high = "a finite number", -np.inf, np.inf
        if name in equation.jumps:
            kind, low = "a finite rate that is not negative", 0
        elif name not in equation.hamiltonian:
            kind, low, high = "a probability, from 0 to 1", 0, 1
        if not (isinstance(value, Real) and low <= float(value) <= high) or np.isinf(
            float(value)
        ):
            raise ValueError(f"{where}[{name!r}] must be {kind}; got {value!r}.")
    return {name: float(value) for name, value in given.items()}


def _unknown(name: Any, known: Any) -> str:
    close = get_close_matches(str(name), known, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{name!r}.{hint} The names are {', '.join(map(repr, known))}."
