"""The standard sequences, against closed forms and QuTiP's solver."""

from functools import partial

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_nmqd import sequences
from sklearn_nmqd._data.experiment import as_controls

TIMES = np.array([0, 1.3, 7])
X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def measure(experiments, observable, hamiltonian=0 * Z, jumps=()):
    values = []
    for experiment in experiments:
        state, now = qutip.Qobj(experiment.initial_state).proj(), 0
        total = hamiltonian + sum(qutip.Qobj(h) for *_, h in experiment.drive)
        generator = qutip.liouvillian(total, list(jumps))
        for time, gate in [*experiment.pulses, (*experiment.times, np.eye(2))]:
            state = (generator * (time - now)).expm()(state)
            state, now = qutip.Qobj(gate) * state * qutip.Qobj(gate).dag(), time
        values.append(qutip.expect(observable, state))
    return values


def test_relaxation_decays_from_the_excited_state():
    jumps = [0.2**0.5 * qutip.destroy(2)]
    excited = measure(sequences.relaxation(TIMES), qutip.num(2), jumps=jumps)
    assert_allclose(excited, np.exp(-0.2 * TIMES), atol=1e-9)


def test_ramsey_shows_the_detuning():
    fringe = measure(sequences.ramsey(TIMES), X, 0.7 * Z / 2)
    assert_allclose(fringe, np.cos(0.7 * TIMES), atol=1e-9)


def test_rabi_frequency_is_in_cycles():
    excited = measure(sequences.rabi(TIMES, 0.3), qutip.num(2))
    assert_allclose(excited, np.sin(np.pi * 0.3 * TIMES) ** 2, atol=1e-9)


@pytest.mark.parametrize(
    "sequence",
    [
        sequences.echo,
        partial(sequences.cpmg, n_pulses=3),
        partial(sequences.xy8, n_blocks=2),
    ],
)
def test_pulses_undo_the_detuning(sequence):
    assert_allclose(measure(sequence(TIMES), X, 0.7 * Z / 2), 1, atol=1e-9)


def test_xy8_alternates_its_axes():
    gates = [gate for _, gate in sequences.xy8([1], 1)[0].pulses]
    assert_allclose(gates, [axis.full() for axis in (X, Y, X, Y, Y, X, Y, X)])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0, 1e9), st.integers(0, 40))
def test_pulses_lie_in_the_middle_of_equal_parts(time, n_pulses):
    (controls,) = as_controls(sequences.cpmg([time], n_pulses))
    edges = np.linspace(0, time, n_pulses + 1)
    assert_allclose(controls.pulse_times, (edges[1:] + edges[:-1]) / 2, atol=1e-300)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sequences.echo([-1]), "total time"),
        (lambda: sequences.ramsey([np.nan]), "finite"),
        (lambda: sequences.relaxation([]), "one or more"),
        (lambda: sequences.cpmg([1], 2.5), "n_pulses"),
        (lambda: sequences.xy8([1], -1), "n_blocks"),
        (lambda: sequences.rabi([1], "fast"), "frequency"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
