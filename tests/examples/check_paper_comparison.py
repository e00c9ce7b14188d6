def check(overall, **_):
    assert overall["distance"].idxmin() == "dmd"
