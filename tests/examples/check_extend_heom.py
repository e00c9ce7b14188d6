import numpy as np


def check(curve, answers, **_):
    assert curve["std"].iloc[-1] < min(1e-3, curve["std"].iloc[0] / 10)
    for _, value, std, truth in answers.values():
        error = abs(value - truth)
        assert error.max() < 0.02 * abs(truth).max()
        assert np.mean(error < 1.96 * std) > 0.85
        assert np.median(std) < 0.02 * abs(truth).max()
