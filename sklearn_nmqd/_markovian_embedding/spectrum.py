"""The modes of a model, as the table that a spectroscopist would want."""

import numpy as np
import pandas as pd

from .._core.modal.model import Model


def spectrum_table(model: Model, dt: float) -> pd.DataFrame:
    """A row per mode; `MarkovianEmbedding.spectrum` describes the columns."""
    modes, errors = model.modes, model.uncertainty
    # An exponent on the real axis stays there; others err equally in all directions.
    radial_share = np.where((modes.mirror == 0) & modes.is_real, 1, 0.5)
    rate_errors = np.sqrt(errors.exponent_variances) / dt

    readout = modes.readout * model.scales[:, None]
    amplitudes = np.linalg.norm(readout, axis=0)
    unit = readout / np.where(amplitudes > 0, amplitudes, 1)
    changes = (unit.conj() * model.scales[:, None] * errors.readout).sum(axis=1)
    changes += amplitudes * (modes.amplitudes.conj() * errors.amplitudes).mean(axis=1)
    angle_errors = np.hypot(
        rate_errors * np.sqrt(1 - radial_share), np.sqrt(errors.lobe_variances) / dt
    )
    table = pd.DataFrame(
        {
            "frequency": modes.exponents.imag / (2 * np.pi * dt),
            "frequency_stderr": angle_errors / (2 * np.pi),
            "decay_rate": abs(modes.exponents.real) / dt,
            "decay_rate_stderr": rate_errors * np.sqrt(radial_share),
            "amplitude": amplitudes,
            "amplitude_stderr": np.sqrt(np.mean(changes.real**2, axis=0)),
        }
    )
    return (
        table[int(not model.has_intercept) :].reset_index(drop=True).rename_axis("mode")
    )
