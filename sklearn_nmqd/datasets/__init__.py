"""The paper's three models, simulated and measured with noise."""

from ._jaynes_cummings import make_jaynes_cummings
from ._random_lindblad import make_random_lindblad
from ._spin_boson import make_spin_boson

__all__ = ["make_jaynes_cummings", "make_random_lindblad", "make_spin_boson"]
