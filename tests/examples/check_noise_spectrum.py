def check(error, **_):
    assert error < 0.04
