import matplotlib.pyplot as plt
import numpy as np
import pytest
from lindblad_reference import PLUS, X, bloch_scan, device, with_shots
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from sklearn_nmqd import Experiment, LindbladRegressor, sequences
from sklearn_nmqd.plotting import PulseDisplay, SequenceDisplay


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


def test_each_kind_of_sequence_has_its_data_and_residuals():
    times = np.arange(30.0, 0, -1)
    scans = [
        *sequences.ramsey(times),
        *sequences.cpmg(times, 2),
        Experiment(PLUS, [3], pulses=[(1, X)]),
    ]
    y = with_shots(bloch_scan(device(frequency=0.1, dephasing_rate=0.02), scans))[
        ..., 0
    ]
    with pytest.warns(UserWarning, match="relaxation_rate"):
        model = LindbladRegressor(equation="none", observables=[X]).fit(scans, y)
    display = SequenceDisplay.from_estimator(model, scans, y)
    titles = [ax.get_title() for ax in display.ax_[0]]
    assert titles == ["from |+⟩, free", "from |+⟩, 2 pulses", "other sequences"]
    residuals = (y - model.predict(scans))[30:60, 0]
    assert_allclose(display.ax_[0, 1].lines[0].get_ydata(), y[30:60, 0][::-1])
    assert_allclose(display.ax_[1, 1].lines[0].get_ydata(), residuals[::-1])
    with pytest.raises(ValueError, match="2 x 3 axes"):
        display.plot(plt.subplots()[1])


def test_a_pulse_is_drawn_as_steps():
    amplitudes = np.array([[1.0, -1], [0, 2]])
    pulse = Bunch(
        times=[0, 1, 2], amplitudes=amplitudes, infidelity=0.1, infidelity_stderr=0
    )
    ax = PulseDisplay(pulse, ["$I$", "Q"]).plot().ax_
    assert_allclose([patch.get_data().values for patch in ax.patches], amplitudes)
    assert not ax.get_legend().get_texts()[0].get_parse_math()
    with pytest.raises(ValueError, match="2 controls"):
        PulseDisplay(pulse, ["I"]).plot()
