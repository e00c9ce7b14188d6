def check(search, depths, **_):
    assert 0 < search.best_index_ < len(depths) - 1
