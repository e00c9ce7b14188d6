"""
What are my qubit's T1, T2* and detuning?
=========================================

A lab has counted the outcomes of X, Y and Z at uneven delays, and saved a file for each
prepared state. The reader turns the counts into states with error bars, and the fit
names the lines. The qubit behind these files has T1 = 40 µs, T2* = 25 µs and a detuning
of 0.08 MHz.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_nmqd import MarkovianEmbedding, physics
from sklearn_nmqd.io import read_trajectories
from sklearn_nmqd.plotting import ForecastDisplay

rng, shots = np.random.default_rng(0), 1000
delays = np.linspace(0, 9, 60) ** 2


def measure(coherence, polarisation):
    coherence = coherence * np.exp(2j * np.pi * 0.08 * delays - delays / 25)
    z = 1 + (polarisation - 1) * np.exp(-delays / 40)
    table = pd.DataFrame({"delay_us": delays})
    for axis, mean in zip("XYZ", [coherence.real, coherence.imag, z], strict=True):
        table[f"{axis}_0"] = rng.binomial(shots, (1 + mean) / 2)
        table[f"{axis}_1"] = shots - table[f"{axis}_0"]
    return table


with TemporaryDirectory() as folder:
    measure(1, 0).to_csv(Path(folder, "1-plus.csv"), index=False)
    measure(0, -1).to_csv(Path(folder, "2-excited.csv"), index=False)
    qubit = read_trajectories(folder)

# %%
# Frequencies and lifetimes are in the files' unit, so here in MHz and µs.

model = MarkovianEmbedding().fit(qubit.trajectories)
lines = physics.lines(model, qubit.trajectories).set_index("name")
print(lines[["frequency", "frequency_stderr", "lifetime", "lifetime_stderr"]].round(4))

display = ForecastDisplay.from_estimator(model, qubit.trajectories, n_steps=25)
display.ax_.set_xlabel(f"Delay ({qubit.time_unit})")
plt.show()
