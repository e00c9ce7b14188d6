"""``nmqd noise`` on what labs hand it."""

import argparse
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_nmqd import sequences
from sklearn_nmqd._cli import main, noise
from sklearn_nmqd._cli.noise_decays import as_samples, read_decays
from sklearn_nmqd.datasets import make_dephasing_qubit

TIMES, COUNTS = np.linspace(4, 100, 25), [0, 1, 8]


def simulate(**arguments):
    experiments = [each for n in COUNTS for each in sequences.cpmg(TIMES, n)]
    runs = make_dephasing_qubit(experiments=experiments, random_state=0, **arguments)
    return 2 * runs.data[:, 0, 1, 0]


C = simulate(detuning=0.06)
P = (1 + C.real) / 2
NOISE = np.random.default_rng(0).normal(0, 0.02, len(C))
N, T = np.repeat(COUNTS, len(TIMES)), np.tile(TIMES, len(COUNTS))
IQ = (3 + 2j + np.exp(2j) * (C.real + 1j * NOISE)) * 1e-3


@pytest.fixture(autouse=True)
def _without_pictures(request, monkeypatch):
    """They take longer than the fit, and one test draws them."""
    if not request.node.name.startswith("test_the_report"):
        monkeypatch.setattr(noise, "_evidence", lambda *_: [])


def samples(source):
    """What the fit is given."""
    noise.add_arguments(parser := argparse.ArgumentParser())
    X, y, _ = as_samples(read_decays(parser.parse_args([str(source)]))[1])
    return [
        [*e.initial_state, *e.times, len(e.pulses), v]
        for e, v in zip(X, y, strict=True)
    ]


def table(**columns):
    return pd.DataFrame({"n_pulses": N, "time_us": T} | columns)


def run(folder, source, *flags):
    if isinstance(source, pd.DataFrame):
        source.to_csv(folder / "decays.csv", index=False)
        source = folder / "decays.csv"
    status = main(["noise", str(source), "--out", str(folder / "out"), *flags])
    return None if status else pd.read_csv(folder / "out/spectrum.csv")


def assert_pink(spectrum, unit=1):
    inside = spectrum[spectrum["in_range"]]
    assert (
        inside["frequency"].min() * unit < 0.03 < 0.1 < inside["frequency"].max() * unit
    )
    assert_allclose(
        inside["spectrum"] * inside["frequency"] * unit**2, 0.0016, rtol=0.15
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"P1": 1 - P, "P1_err": np.sqrt(P * (1 - P) / 2000)},
        {"signal": np.where(N % 2, 1 - P, P)},
        {"X": -C.imag, "Y": C.real, "Z": NOISE},
        {"sx": C.real, "sy": C.imag},
        {"I": IQ.real, "Q": IQ.imag},
    ],
    ids="-".join,
)
def test_any_signal_gives_the_spectrum(tmp_path, capsys, columns):
    assert_pink(run(tmp_path, table(**columns)))
    assert "Warning" not in capsys.readouterr().out


def test_the_report_opens_with_the_answer(tmp_path):
    frame = pd.DataFrame({"n_pulses": N, "time (s)": T * 1e-6, "P0": P})
    assert_pink(run(tmp_path, frame), 1e-6)
    text = re.sub("<.*?>", "", (tmp_path / "out/report.html").read_text("utf-8"))
    for pattern, true in (
        (r"of the power law (\S+) ± (\S+)", 1),
        (r"echo\) (\S+) ± (\S+) µs", 30.03),
    ):
        value, error = map(float, re.search(pattern, text).groups())
        assert abs(value - true) < 3 * error < 0.2 * true
    assert re.search(r"Detuning (59|60).* kHz", text)
    assert "predicted" in text


def test_a_line_is_reported(tmp_path, capsys):
    def spectrum(f):
        return 0.0016 / f + 0.2 * np.exp(-(((f - 0.08) / 0.004) ** 2))

    run(tmp_path, table(coherence=simulate(spectrum=spectrum).real))
    (centre,) = re.findall(r"Line: (\S+) ± \S+ kHz", capsys.readouterr().out)
    assert float(centre) == pytest.approx(80, abs=1.5)


def test_every_layout_gives_the_same_samples(tmp_path):
    frame = table(P0=P)
    frame.to_csv(tmp_path / "clean.csv", index=False)
    table(P0=P, P1=1 - P).to_csv(tmp_path / "both.csv", index=False)
    table(P1=1 - P).to_csv(tmp_path / "rising.csv", index=False)
    wide = frame.pivot_table("P0", "time_us", "n_pulses")
    wide.set_axis(["ramsey", "echo", "cpmg8"], axis=1).to_csv(tmp_path / "wide.csv")
    text = frame.rename(columns=str.upper).to_csv(index=False, sep=";")
    (tmp_path / "untidy.txt").write_text("Qubit 3\n\n" + text.replace("\n8;", "\n\n8;"))
    (tmp_path / "a").mkdir()
    (tmp_path / "b").mkdir()
    names = "Ramsey", "hahn_echo", "q2_CPMG-8"
    for name, (n, decay) in zip(names, frame.groupby("n_pulses"), strict=True):
        decay.to_csv(tmp_path / f"a/scan{9 - n}.csv", index=False)
        decay.iloc[:, 1:].to_csv(tmp_path / f"b/{name}.csv", index=False)
    for source in "untidy.txt", "a", "b", "both.csv", "rising.csv", "wide.csv":
        clean = samples(tmp_path / "clean.csv")
        assert_allclose(samples(tmp_path / source), clean, atol=1e-12, err_msg=source)


def test_a_sweep_of_the_number_of_pulses(tmp_path):
    counts = np.arange(2, 60, 4)
    experiments = [sequences.cpmg([5 * n], n)[0] for n in counts]
    states = make_dephasing_qubit(experiments=experiments, random_state=0).data
    columns = {"n_pulses": counts, "time": 5 * counts, "P": states[:, 0, 0, 1].real}
    spectrum = run(tmp_path, pd.DataFrame(columns))
    level = np.interp(0.1, spectrum["frequency"], spectrum["spectrum"])
    assert level == pytest.approx(0.016, rel=0.2)


@pytest.mark.parametrize("t1", ["100", "0.1 ms"])
def test_spacings_and_a_relaxation_time(tmp_path, capsys, t1):
    signal = simulate(relaxation_time=100).real
    frame = pd.DataFrame({"N": N, "tau_us": T / N.clip(1), "signal": signal})
    flags = ["--pulses", "N", "--axis", "spacing", "--relaxation-time", t1]
    assert_pink(run(tmp_path, frame, *flags))
    assert "T1: 100 µs" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(P=P)[N == 1].drop(columns="n_pulses"), "--pulses"),
        (table(P=P, n_pulses=N + 0.5), "no number of π pulses"),
        (table(q1=P, q2=P + NOISE), "--columns q1"),
        (table(P=0 * P + 0.5), "constant"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, capsys, frame, message):
    assert run(tmp_path, frame) is None
    assert not (tmp_path / "out").exists()
    assert message in capsys.readouterr().err
