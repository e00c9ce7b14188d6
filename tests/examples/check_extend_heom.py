def check(error, known, rest, **_):
    assert error < 0.1 * abs(rest - known[:, -1:]).mean()
