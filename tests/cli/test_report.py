"""What nmqd analyze says, and writes, of data whose answer is known."""

import base64
import html
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd._cli import main, report
from sklearn_nmqd._cli.page import picture
from sklearn_nmqd._cli.quantities import with_error
from sklearn_nmqd._markovian_embedding import result_of
from sklearn_nmqd.io import read_trajectories

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noise(size, shape):
    return np.random.default_rng(0).normal(0, size, shape)


def analyze(*tables):
    """The summary, and the report's paragraphs and other blocks of text."""
    Path("data").mkdir()
    for index, table in enumerate(tables):
        pd.DataFrame(table).to_csv(f"data/{index}.csv", index=False)
    assert main(["analyze", "data", "--out", "out"]) == 0
    page = Path("out/report.html").read_text("utf-8")
    page = page.partition("</header>")[2]
    blocks = re.findall(r"<(p|li|tr|h2)\b[^>]*>(.*?)</\1>", page, re.DOTALL)
    texts = [html.unescape(re.sub(r"<[^>]+>", " ", text)) for _, text in blocks]
    summary = json.loads(Path("out/summary.json").read_text())
    return summary, [" ".join(text.split()) for text in texts]


def test_uneven_repeated_times_with_error_bars_and_an_outlier():
    times = np.repeat(np.geomspace(1, 900, 30), 2)
    errors = np.random.default_rng(1).uniform(0.004, 0.02, 60)
    values = 0.1 + 0.8 * np.exp(-times / 190) + errors * noise(1, 60)
    values[24] += 0.3
    summary, texts = analyze({"t_us": times, "p": values, "p_err": errors})

    (line,) = pd.read_csv("out/lines.csv").itertuples()
    assert abs(line.lifetime - 190) < 3 * line.lifetime_stderr < 15
    assert re.match(r"Lifetime 1[89]\d ± \d µs", texts[0])
    assert summary["chi_squared"] == pytest.approx(1, abs=0.35)
    assert summary["n_set_aside"] == 1
    assert {"Reduced chi-squared", "Set aside 1 outlier"} <= {t[:19] for t in texts}

    denoised = read_trajectories("out/denoised.csv")
    assert_allclose(denoised.times[0], times)
    assert_allclose(
        denoised.trajectories[0].values[:, 0],
        0.1 + 0.8 * np.exp(-times / 190),
        atol=0.01,
    )
    forecast = read_trajectories("out/forecast.csv")
    assert forecast.times[0][0] > 900
    assert {
        summary["time_unit"],
        line.time_unit,
        denoised.time_unit,
        forecast.time_unit,
        result_of(MarkovianEmbedding.load("out/model.npz")).clock.unit,
    } == {"us"}
    assert "lifetime_us" in pd.read_csv("out/spectrum.csv")


def test_qubit_leads_with_t1_its_lines_and_their_beat():
    t = 3.0 * np.arange(50)
    beat = np.exp(2j * np.pi * np.outer([-0.021, 0.007], t) - t / 130).mean(axis=0)
    bloch = np.array([beat.real, beat.imag, 1 - np.exp(-t / 60)]) + noise(0.01, (3, 50))
    summary, texts = analyze({"t_us": t, **dict(zip("XYZ", bloch, strict=True))})
    t1, *t2, splitting = (
        re.findall(r"(-?[\d.]+) ± ([\d.]+) (?:µs|kHz)", text) for text in texts[:4]
    )
    t2.sort(key=lambda line: float(line[1][0]))
    values, errors = np.concatenate([t1, *t2, splitting]).astype(float).T
    assert [text.split()[0] for text in texts[:4]] == ["T1", "T2*", "T2*", "Beat"]
    assert (abs(values - [60, 130, -21, 130, 7, 28]) <= 3 * errors).all()
    assert re.match("Memory Likely 6 modes.*Add runs prepared in", texts[4])
    assert summary["non_markovianity"] is summary["single_exponential"] is None
    assert_allclose(
        pd.DataFrame(summary["lines"])["lifetime"],
        pd.read_csv("out/lines.csv")["lifetime"],
    )


@pytest.mark.parametrize(("frequency", "words"), [(1.5, "Yes"), (0, "None shows")])
def test_report_says_whether_there_is_memory(frequency, words):
    t = np.linspace(0, 8, 41)
    G = np.exp(-t / 3) * np.cos(frequency * t)  # The amplitude of level 1.
    starts = np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [0, 1, 0]])
    bloch = np.array([[x * G, y * G, 1 + (z - 1) * G**2] for x, y, z in starts])
    bloch += noise(0.01, bloch.shape)
    summary, texts = analyze(
        *({"t": t, **dict(zip("XYZ", run, strict=True))} for run in bloch)
    )
    opening = texts[: texts.index("Data, fit and forecast")]
    assert any(text.startswith(f"Memory {words}") for text in opening)
    assert summary["non_markovianity"]["is_significant"] is (words == "Yes")
    assert summary["convergence"] is None


def test_simulation_gets_the_stopping_rule():
    def signal(t):
        return np.exp(-np.sqrt(1 + (t / 10) ** 2))

    summary, texts = analyze({"t": np.arange(40), "P": signal(np.arange(40))})
    curve, forecast = summary["convergence"], read_trajectories("out/forecast.csv")
    assert [row["n_times"] for row in curve] == [16, 24, 32, 40]
    assert curve[0]["change"] is None
    assert curve[-1]["std"] == pytest.approx(np.sqrt(np.mean(forecast.std**2)))
    miss = forecast.data.ravel() - signal(forecast.times[0])
    assert np.sqrt(np.mean(miss**2)) < 3 * curve[-1]["std"]
    assert re.match(r"Forecast error ± \S+ up to t = 59", texts[0])
    assert "Has the simulation run long enough?" in texts


def test_names_in_any_script_are_left_to_the_browser(monkeypatch):
    monkeypatch.setattr(report, "picture", picture)
    t = np.arange(30)
    analyze({"t": t, "励起$確率$<": np.exp(-t / 9) + noise(0.01, 30)})
    source = re.search(r'base64,([^"]+)', Path("out/report.html").read_text("utf-8"))
    assert (
        "励起$確率$<" in ElementTree.fromstring(base64.b64decode(source[1])).itertext()
    )


def test_usual_fit_of_a_magnitude_stands_beside_the_true_lifetime():
    def decay(t, size, lifetime, offset):
        return offset + size * np.exp(-t / lifetime)

    t = np.linspace(0, 60, 41)
    signal = decay(t, 1j, 13, 1) + noise(0.005, (41, 2)) @ [1, 1j]
    summary, texts = analyze({"t_us": t, "I": signal.real, "Q": signal.imag})
    usual = optimize.curve_fit(decay, t, abs(signal), [0.4, 8, 1])[0][1]
    assert summary["lines"][0]["lifetime"] == pytest.approx(13, abs=0.3)
    assert summary["single_exponential"]["lifetime"] == pytest.approx(usual, rel=0.01)
    assert re.match(r"The usual fit 6\.\d+ ± [\d.]+ µs .* magnitude", texts[1])


def test_each_channel_has_its_own_card_and_a_stretched_decay_its_exponent():
    t = np.linspace(0, 100, 60)
    decays = np.exp(-np.array([t / 30, (t / 12) ** 0.6])) + noise(0.003, (2, 60))
    _, texts = analyze({"t_us": t, "q1": decays[0], "q2": decays[1]})
    assert re.match(r"Lifetime (29|30)\.\d+ ± .* in q1, amplitude", texts[0])
    assert re.match(r"Lifetime 1[12]\.\d+ ± .* in q2, exponent 0\.(59|6)", texts[1])


@given(st.floats(-1e5, 1e5), st.floats(1e-3, 1e3))
def test_rounding_loses_less_than_the_error(value, error):
    shown = [float(part) for part in with_error(value, error).split(" ± ")]
    assert abs(shown[0] - value) <= max(error / 3, 1e-5 * abs(value))
    assert shown[1:] in ([], [pytest.approx(error, rel=0.25)])


def test_report_opens_with_the_fringe_and_then_says_how_far_the_forecast_won():
    t = np.arange(120)
    fringe = np.exp(-t / 150) * np.cos(0.4 * t) + noise(0.01, 120)
    summary, texts = analyze({"t_ns": t, "signal": fringe})
    assert re.match(r"Fringe 63\.\d+ ± [\d.]+ MHz with lifetime 1[45]\d", texts[0])
    assert texts[texts.index("Can the forecast be trusted?") + 1] == summary["verdict"]
    assert re.search("beat .* up to 24 ns ahead, as far as it", summary["verdict"])
    assert summary["warnings"] == summary["warning_codes"] == []


def test_loss_to_the_last_value_is_said_once_at_the_top():
    t = np.arange(120)
    stops = np.cos(0.4 * np.minimum(t, 95)) + noise(0.01, 120)
    summary, texts = analyze({"t": t, "signal": stops})
    assert "did not beat the simple baselines: it lost" in summary["verdict"]
    assert summary["warning_codes"].count("backtest") == 1
    first = next(text for text in texts if text.startswith("Warning"))
    assert first == f"Warning: {summary['warnings'][0]} [backtest]"
    assert texts.index(first) < texts.index("Data, fit and forecast")
    assert summary["backtest_horizon"] == 0


def test_driven_closed_qubit_has_no_environment():
    t = np.linspace(0, 20, 160)
    polar, turn = 0.9 * t + 0.5 * np.sin(1.7 * t), 0.6 * t
    x, y, z = np.sin(polar) * np.cos(turn), np.sin(polar) * np.sin(turn), np.cos(polar)
    bloch = np.array([x, y, z]) + noise(0.003, (3, 160))
    summary, texts = analyze({"t": t, **dict(zip("XYZ", bloch, strict=True))})
    page = " ".join(texts)
    assert summary["effective_dimension"] == 1
    assert any("drive" in warning for warning in summary["warnings"])
    assert not re.search(
        "level environment|lower bound|Memory (Yes|Likely)|T[12]|[Ll]ifetime", page
    )
