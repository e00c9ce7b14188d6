"""
Does my qubit's environment have a memory?
==========================================

A qubit swaps its excitation with a defect nearby, so information that left it comes
back. Tomography from four prepared states is enough to show that, and to say whether
noise could explain it. A qubit with no neighbour is the control.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nmqd import MarkovianEmbedding, physics
from sklearn_nmqd.datasets import make_pulsed_qubit
from sklearn_nmqd.plotting import NonMarkovianityDisplay

times = np.linspace(0, 99, 300)
models, memories = {}, {}
for neighbour in None, "defect":
    runs = make_pulsed_qubit(neighbour, n_pulsed=0, shots=5000, random_state=0)
    models[neighbour] = MarkovianEmbedding().fit(runs.data)
    memories[neighbour] = memory = physics.non_markovianity(models[neighbour], times)
    print(
        f"Neighbour {neighbour}: backflow {memory.blp:.3f} ± {memory.blp_stderr:.3f},",
        "significant" if memory.is_significant else "not significant",
    )

# %%
# Without memory, two states can only become harder to tell apart.

NonMarkovianityDisplay.from_estimator(models["defect"], times)
plt.show()
