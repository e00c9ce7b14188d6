"""
What would a spin echo give?
============================

A slow fluctuator dephases a qubit. The model is trained on four free runs and on four
with random gates, and has never seen an echo. It predicts how much coherence a π pulse
at half the time brings back. The simulation's true model checks the answer.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nmqd import Experiment, LindbladRegressor
from sklearn_nmqd.datasets import make_pulsed_qubit

runs = make_pulsed_qubit("fluctuator", n_times=60, random_state=0)
model = LindbladRegressor(env_dim=2, random_state=0).fit(runs.experiments, runs.data)

plus, x_gate = np.array([1, 1]) / np.sqrt(2), np.array([[0, 1], [1, 0]])
delays = np.linspace(1, 100, 67)
scans = {
    "Ramsey": [Experiment(plus, [t]) for t in delays],
    "echo": [Experiment(plus, [t], pulses=[(t / 2, x_gate)]) for t in delays],
}

_, ax = plt.subplots(layout="constrained")
errors = {}
for name, scan in scans.items():
    states, std = model.predict(scan, return_std=True)
    truth = make_pulsed_qubit("fluctuator", experiments=scan, random_state=0).clean
    coherence, spread, exact = (2 * abs(x[:, 0, 0, 1]) for x in (states, std, truth))
    errors[name] = abs(coherence - exact).max()
    ax.plot(delays, coherence, label=f"{name}, predicted ± 2 standard errors")
    ax.fill_between(delays, coherence - 2 * spread, coherence + 2 * spread, alpha=0.3)
    ax.plot(delays, exact, "k.", markersize=3, label="truth" if name == "echo" else "_")
    print(f"The {name} scan is off by at most {errors[name]:.3f}.")
ax.set(xlabel="Delay", ylabel="Coherence", ylim=(0, 1))
ax.legend()
plt.show()
