"""`nmqd survey` on a small chip whose faults are known."""

import base64
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from sklearn_nmqd._cli import main

TIMES = np.linspace(0, 200, 41)


def survey(*arguments):
    out = arguments[0].parent / "out"
    assert main(["survey", *map(str, arguments), "--out", str(out)]) == 0
    return pd.read_csv(out / "lines.csv"), (out / "report.html").read_text("utf-8")


def sentence(html, start):
    return re.search(f"<li>{start}: (.*?)\\.</li>", html)[1]


def test_chip_has_its_drift_beat_and_shape_named(tmp_path):
    (chip := tmp_path / "chip").mkdir()
    rng, decay = np.random.default_rng(0), np.exp(-TIMES / 50)
    for hour in 8, 9, 10:
        signals = {
            "q0": decay,
            "q1": np.exp(-TIMES / (5 * hour)),
            "q2": np.exp(-((TIMES / 50) ** 2)),
            "q3": decay * (np.cos(0.2 * TIMES) + np.cos(0.3 * TIMES)) / 2,
        }
        columns = {name: rng.normal(own, 0.005) for name, own in signals.items()}
        table = pd.DataFrame({"t_us": TIMES, **columns})
        table.to_csv(chip / f"scan_{hour}.csv", index=False)
    (chip / "scan_11.h5").write_bytes(b"not data")
    table, html = survey(chip)

    own = table[table["channel"] == "q1"]
    assert list(own["file"]) == ["scan_8.csv", "scan_9.csv", "scan_10.csv"]
    assert_allclose(own["lifetime"], [40, 45, 50], rtol=0.03)
    assert table.set_index("file")["warnings"]["scan_11.h5"].startswith("unreadable")
    assert sentence(html, "Drift beyond the errors") == "q1 (by 11% rms)"
    assert sentence(html, "A beat") == "q3"
    assert sentence(html, "A decay that is not exponential") == "q2 (exponent 2.00)"
    assert html.count("one exponential gives") == 1
    assert re.findall(r"<td>(q\d)</td>", html)[::3] == ["q1", "q0"]
    assert html.count("<svg") == 12
    assert not re.search("https?:|<script", html)


def long_table(dates):
    rng = np.random.default_rng(0)
    scans = (
        {
            "qubit": "=<b>$q_$",
            "date": date,
            "t_us": TIMES,
            "P": rng.normal(decay, 0.005),
        }
        for date, decay in zip(dates, np.exp(-TIMES / np.c_[[40, 60]]), strict=True)
    )
    return pd.concat(map(pd.DataFrame, scans))


def test_spelling_of_a_table_does_not_matter(tmp_path):
    clean, messy = tmp_path / "a" / "T1.csv", tmp_path / "b" / "T1.csv"
    for path in clean, messy:
        path.parent.mkdir()
    long_table(["2024-03-13", "2024-04-02"]).to_csv(clean, index=False)
    other = long_table(["13.03.2024", "02.04.2024"]).rename(columns=str.upper)
    rows = other.to_csv(sep=";", index=False).splitlines()
    messy.write_text("\n".join(["Cooldown seven", "", *rows[:9], ";;;", "", *rows[9:]]))
    (table, html), (same, page) = (
        survey(path, "--by", "qubit", "--by", "date") for path in (clean, messy)
    )
    pd.testing.assert_frame_equal(table, same)
    assert sentence(html, "Drift beyond the errors").startswith("=&lt;b&gt;$q_$ P (")
    assert re.findall("<li.*", html)[:3] == re.findall("<li.*", page)[:3]
    assert list(table["qubit"]) == ["'=<b>$q_$"] * 2
    assert "<b>$" not in html


def test_sweep_is_a_chevron_and_no_drift(tmp_path):
    flux, t = np.meshgrid(np.linspace(-1, 1, 7), TIMES)
    f = np.hypot(0.02, 0.03 * (flux - 0.1))
    excited = np.random.default_rng(0).normal(
        (0.02 / f * np.sin(np.pi * f * t)) ** 2, 0.01
    )
    columns = {"flux": flux.ravel(), "t_ns": t.ravel(), "P": excited.ravel()}
    pd.DataFrame(columns).to_csv(path := tmp_path / "swap.csv", index=False)
    table, html = survey(path, "--by", "flux")
    assert_allclose(table["frequency"], f[0], rtol=0.01)
    centre, gap = re.search(r"flux = (\S+) ±.*?gap of (\S+) ± \S+ MHz", html).groups()
    assert (float(centre), float(gap)) == pytest.approx((0.1, 20), rel=0.03)
    assert "Drift beyond" not in html
    pictures = map(base64.b64decode, re.findall(r'base64,([^"]+)', html))
    assert any(b"frequency (MHz)" in picture for picture in pictures)


def test_qubits_and_experiments_in_names_of_files_stay_apart(tmp_path, capsys):
    (chip := tmp_path / "chip").mkdir()
    for name, lifetime in {"q1_T1": 60, "q2_T1": 30, "q1_T2": 20}.items():
        values = np.random.default_rng(0).normal(np.exp(-TIMES / lifetime), 0.005)
        pd.DataFrame({"t": TIMES, "P": values}).to_csv(
            chip / f"{name}.csv", index=False
        )
    _, html = survey(chip)
    assert "No sign of an environment with memory" in html
    assert sorted(re.findall(r"<td>(q.*?)</td>", html)) == ["q1 T1", "q1 T2", "q2 T1"]
    # A median over T1 and T2 would mean nothing.
    printed = capsys.readouterr().out
    medians = dict(re.findall(r"Lifetime, (T\d): ([\d.]+)", printed))
    assert_allclose([float(medians["T1"]), float(medians["T2"])], [45, 20], rtol=0.02)


def test_a_stretched_decay_also_gets_the_lifetime_that_labs_quote(tmp_path):
    values = np.random.default_rng(0).normal(np.exp(-((TIMES / 50) ** 0.6)), 0.003)
    path = tmp_path / "T1.csv"
    pd.DataFrame({"t_us": TIMES, "P": values}).to_csv(path, index=False)
    table, html = survey(path)
    (_, usual, _), _ = curve_fit(
        lambda t, a, T, c: a * np.exp(-t / T) + c, TIMES, values, [1, 50, 0]
    )
    assert list(table["shape"]) == ["stretched"]
    quoted = re.search(r"one exponential gives ([\d.]+)", html)[1]
    assert float(quoted) == pytest.approx(usual, abs=0.6)
