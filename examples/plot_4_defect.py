"""
What disturbs my qubit, and which pulse gets round it?
======================================================

A qubit's Ramsey fringe beats, and an echo does not bring it back. From those two scans
the model names a defect, and gives its frequency, coupling and lifetime. It then
designs an X gate against that defect. The simulation's true model checks the gate, and
a square pulse of the same length.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nmqd import Experiment, LindbladRegressor, sequences
from sklearn_nmqd.datasets import make_pulsed_qubit
from sklearn_nmqd.plotting import PulseDisplay, SequenceDisplay

delays = np.linspace(2, 120, 60)
scans = sequences.ramsey(delays) + sequences.echo(delays)
states = make_pulsed_qubit("defect", experiments=scans, random_state=0).data

model = LindbladRegressor(equation="auto", random_state=0).fit(scans, states)
print(model.evidence_.round(3), model.parameters_.round(4), sep="\n\n")

x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
pulse = model.optimize_drive(x, 20, [x / 2, y / 2], max_amplitude=0.6)


def true_infidelity(drive):
    """The mean over six states is that over all states."""
    starts = np.array([(np.eye(2) + axis) / 2 for axis in (x, y, z, -x, -y, -z)])
    gates = [Experiment(start, [20], drive=drive) for start in starts]
    ends = make_pulsed_qubit("defect", experiments=gates, random_state=0).clean[:, 0]
    return 1 - np.vdot(x @ starts @ x, ends).real / 6


designed = true_infidelity(pulse.drive)
square = true_infidelity([(0, 20, np.pi / 20 * x / 2)])
print(f"The gate's true infidelity is {designed:.3f}; a square pulse has {square:.3f}.")

_, axes = plt.subplot_mosaic(
    "ABP;abP", figsize=(11, 3.8), height_ratios=[3, 1], layout="constrained"
)
SequenceDisplay.from_estimator(model, scans, states, ax=[axes[key] for key in "ABab"])
PulseDisplay(pulse, ["X / 2", "Y / 2"]).plot(axes["P"])
plt.show()
