def check(lines, **_):
    truth = lines["qubit"].map({"q0": 60, "q2": 35}).fillna(80 - 6 * lines["hour"])
    assert len(lines) == 18
    assert (abs(lines["lifetime"] - truth) < 4 * lines["lifetime_stderr"]).all()
    assert (lines["lifetime_stderr"] < 0.05 * truth).all()
