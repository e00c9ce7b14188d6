"""
What noise does my qubit feel?
==============================

A qubit dephases in 1/f noise with one narrow line. Four decays, from Ramsey to CPMG-16,
give the spectrum. The spectrum then predicts CPMG-8, which was never measured, with the
dip where its pulses keep step with the line.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nmqd import NoiseSpectrumRegressor, sequences
from sklearn_nmqd.datasets import make_dephasing_qubit
from sklearn_nmqd.plotting import DecayDisplay, NoiseSpectrumDisplay


def spectrum(f):
    return 0.0016 / f + 0.12 * np.exp(-(((f - 0.09) / 0.006) ** 2))


runs = make_dephasing_qubit(spectrum, random_state=0)
model = NoiseSpectrumRegressor().fit(runs.experiments, runs.data)

scan = sequences.cpmg(np.linspace(0, 120, 61), n_pulses=8)
unseen = make_dephasing_qubit(spectrum, experiments=scan, random_state=1)
error = 2 * abs(model.predict(scan) - unseen.clean).max()
print(f"The predicted coherence under CPMG-8 is off by at most {error:.3f}.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
NoiseSpectrumDisplay.from_estimator(model, true_spectrum=spectrum, ax=left)
DecayDisplay.from_estimator(model, scan, unseen.data, ax=right)
plt.show()
