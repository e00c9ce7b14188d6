def check(errors, **_):
    learned, regression = errors
    assert learned < 0.01
    assert regression > 10 * learned
