"""
Does DMD forecast better than transfer tensors?
===============================================

This is the paper's comparison on a small grid. Both methods see the same noisy runs of
random Lindbladians. DMD first cuts the noise from the windows, which pays when the
noise is strong and the windows are long.
"""

import matplotlib.pyplot as plt

from sklearn_nmqd.model_selection import ComparisonSweep
from sklearn_nmqd.plotting import SweepDisplay

grid = {"sigma": [0.001, 0.01, 0.1], "memory_depth": [5, 35, 65, 95], "seed": range(5)}
sweep = ComparisonSweep(grid).fit()
overall = sweep.marginals().query("parameter == 'all'").set_index("method")
print(overall.drop(columns=["parameter", "value"]).round(3).T)

SweepDisplay.from_estimator(sweep)
plt.show()
