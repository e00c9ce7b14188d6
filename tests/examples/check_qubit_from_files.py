import pytest


def check(lines, **_):
    assert lines["lifetime"].to_dict() == pytest.approx({"T1": 40, "T2*": 25}, rel=0.05)
    assert lines.loc["T2*", "frequency"] == pytest.approx(0.08, rel=0.01)
