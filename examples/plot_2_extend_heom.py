"""
Can a short HEOM simulation be extended?
========================================

The hierarchical equations of motion are costly, and their cost grows with the time that
they cover. Here the first quarter of two spin-boson runs is fitted, and the rest is
forecast. The full simulation is drawn only to check the forecast.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.datasets import make_spin_boson
from sklearn_nmqd.metrics import trajectory_distance

heom = make_spin_boson(
    2, 400, dt=0.3, gamma=0.1, hierarchy_depth=6, sigma=0, random_state=0
)
known, rest = np.split(heom.data, [100], axis=1)

model = MarkovianEmbedding(dt=heom.dt).fit(known)
forecast = model.predict(known, n_steps=300)
error = trajectory_distance(forecast, rest)
print(f"The forecast's mean trace distance from the simulation is {error:.1g}.")

times = heom.dt * np.arange(400)
_, ax = plt.subplots(layout="constrained")
ax.axvspan(0, times[99], color="0.92", label="fitted")
ax.plot(times, heom.data[:, :, 0, 0].real.T, color="0.65", lw=4, label=["HEOM", "_"])
ax.plot(times[100:], forecast[:, :, 0, 0].real.T, "C0", label=["forecast", "_"])
ax.set(xlabel="Time", ylabel="Population of the upper state", xlim=(0, times[-1]))
ax.legend()
plt.show()
