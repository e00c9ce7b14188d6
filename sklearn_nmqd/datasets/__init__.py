"""The paper's three models and a pulsed qubit, simulated and measured with noise."""

from ._dephasing_qubit import make_dephasing_qubit
from ._jaynes_cummings import make_jaynes_cummings
from ._pulsed_qubit import make_pulsed_qubit
from ._random_lindblad import make_random_lindblad
from ._spin_boson import make_spin_boson

__all__ = [
    "make_dephasing_qubit",
    "make_jaynes_cummings",
    "make_pulsed_qubit",
    "make_random_lindblad",
    "make_spin_boson",
]
