"""
Which qubit of my chip drifts?
==============================

A lab has scanned the T1 of three qubits every hour, and saved a file of counts for each
scan. The reader turns the counts into labelled traces with error bars, and one call
fits them all. Here q0 and q2 keep 60 µs and 35 µs, while q1 falls from 80 µs.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_nmqd import io, physics
from sklearn_nmqd.plotting import TraceDisplay, TrendDisplay

rng, shots = np.random.default_rng(0), 2000
delays = np.linspace(0, 250, 40)


def measure(qubit, lifetime):
    ones = rng.binomial(shots, 0.04 + 0.9 * np.exp(-delays / lifetime))
    return pd.DataFrame({"qubit": qubit, "t_us": delays, "0": shots - ones, "1": ones})


with TemporaryDirectory() as folder:
    for hour in range(6):
        lifetimes = {"q0": 60, "q1": 80 - 6 * hour, "q2": 35}
        scan = pd.concat(measure(*each) for each in lifetimes.items())
        scan.assign(hour=hour).to_csv(Path(folder, f"T1_{hour}.csv"), index=False)
    traces = io.read_traces(folder, by=["qubit", "hour"])

# %%
# Lifetimes are in the files' unit, so here in µs. ``nmqd survey`` does all this from a
# shell, and writes a report.

lines = physics.fit_lines(traces)
print(lines[["qubit", "hour", "lifetime", "lifetime_stderr", "shape"]].head().round(1))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
TraceDisplay.from_trace(traces[0], ax=left).ax_.set_title("q0 in the first hour")
TrendDisplay(lines, "hour", by="qubit").plot(right).ax_.set_ylabel("T1 (µs)")
plt.show()
