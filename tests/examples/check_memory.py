def check(memories, **_):
    assert memories["defect"].is_significant
    assert not memories[None].is_significant
