"""Stand-ins for the files that the page on surveys names."""

from pathlib import Path

import numpy as np
import pandas as pd


def write():
    t, rng = np.linspace(0, 200, 30), np.random.default_rng(0)
    scans = [
        pd.DataFrame({"t_us": t, "P": rng.normal(np.exp(-t / lifetime), 0.01)})
        for lifetime in (40, 50)
    ]
    Path("cooldown").mkdir()
    for index, scan in enumerate(scans):
        scan.to_csv(f"cooldown/q0_T1_{index}.csv", index=False)
    sweep = pd.concat(scan.assign(flux=k / 10) for k, scan in enumerate(scans))
    sweep.to_csv("flux_sweep.csv", index=False)
