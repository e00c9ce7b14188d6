def check(errors, **_):
    assert max(errors["Ramsey"], errors["echo"]) < 0.02
