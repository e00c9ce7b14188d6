"""A stand-in for the table of decays that docs/noise.rst names."""

import pandas as pd

from sklearn_nmqd.datasets import make_dephasing_qubit


def write():
    runs = make_dephasing_qubit(relaxation_time=200, random_state=0)
    columns = {
        "n_pulses": runs.n_pulses,
        "time_us": [experiment.times[0] for experiment in runs.experiments],
        "P1": 0.5 - runs.data[:, 0, 0, 1].real,
    }
    pd.DataFrame(columns).to_csv("decays.csv", index=False)
