"""
How deep should the pipeline's memory be?
=========================================

A sample is a whole run, so scikit-learn's grid search needs no special splitter. Each
depth is scored by a forecast of a run that the fit did not see. Short windows cannot
hold the environment's modes, and long ones leave too few windows to learn from.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import DMDRegressor, GavishDonohoPCA, HankelEmbedder
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import forecast_scorer

X = make_random_lindblad(5, 200, sigma=0.02, random_state=0).data
pipeline = make_pipeline(HankelEmbedder(), GavishDonohoPCA(), DMDRegressor())
depths = [2, 5, 10, 20, 40, 60, 80, 100, 130, 160, 180]
search = GridSearchCV(
    pipeline,
    {"hankelembedder__memory_depth": depths},
    scoring=forecast_scorer(180),
    cv=5,
).fit(X, X)
print(search.best_params_)

# The score is minus the trace distance.
errors, spread = (
    -search.cv_results_["mean_test_score"],
    search.cv_results_["std_test_score"],
)
_, ax = plt.subplots(layout="constrained")
ax.errorbar(depths, errors, spread, marker="o", label="mean and spread of 5 folds")
ax.plot(
    depths[search.best_index_], -search.best_score_, "*", markersize=18, label="best"
)
ax.set(xlabel="Memory depth", ylabel="Trace distance of the forecast", ylim=(0, None))
ax.legend()
plt.show()
