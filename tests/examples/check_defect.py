def check(model, pulse, designed, square, **_):
    assert model.equation_ == "defect"
    assert designed < square / 3
    assert abs(pulse.infidelity - designed) < 3 * pulse.infidelity_stderr < 0.01
