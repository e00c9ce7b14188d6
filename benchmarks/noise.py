"""Noise spectra: their errors and bands, the narrow-filter recipe, and the cost."""

from time import perf_counter

import numpy as np
import pandas as pd

from sklearn_nmqd import Experiment, NoiseSpectrumRegressor, sequences
from sklearn_nmqd.datasets import make_dephasing_qubit

from .common import PAULI, Job, to_bloch

SPECTRA = {
    "1/f": lambda f: 0.0016 / f,
    "1/f^0.7": lambda f: 0.004 / f**0.7,
    "Lorentzian": lambda f: 0.2 / (1 + (f / 0.015) ** 2) + 0.008,
    "bump": lambda f: 0.0016 / f + 0.06 * np.exp(-(((f - 0.06) / 0.01) ** 2) / 2),
}
TRAINING = {"0 1 4 16": (0, 1, 4, 16), "0 1": (0, 1)}


def simulate(spectrum, counts, seed, n_times=30, longest=120):
    """The runs, with <X> from 2,000 shots as `y`."""
    times = np.linspace(longest / n_times, longest, n_times)
    experiments = [each for n in counts for each in sequences.cpmg(times, n)]
    runs = make_dephasing_qubit(spectrum, experiments=experiments, random_state=seed)
    runs.y, runs.times = to_bloch(runs.data)[:, 0, 0], np.tile(times, len(counts))
    return runs


def fit(runs):
    return NoiseSpectrumRegressor(observables=PAULI[:1]).fit(runs.experiments, runs.y)


def narrow_filter(runs):
    """Each point as S at its filter's peak, which holds 8 / π² of the filter.

    It is told the contrast and offset, and uses coherences from 0.1 to 0.9.
    """
    used = (runs.n_pulses > 0) & (abs(runs.y - 0.5) < 0.4)
    times, chi = runs.times[used], -np.log(runs.y[used])
    return runs.n_pulses[used] / 2 / times, np.pi**2 * chi / 4 / times


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def _errors(trained_on, spectrum, seed):
    true = SPECTRA[spectrum]
    model = fit(runs := simulate(true, TRAINING[trained_on], seed))
    unseen = simulate(true, (2, 8, 32), seed)
    mean, std = model.predict(unseen.experiments, return_std=True)
    errors = mean - to_bloch(unseen.clean)[..., 0]
    f = np.geomspace(*model.frequency_range_, 100)
    level, spread = model.spectrum(f, return_std=True)
    misses = abs(np.log(level / true(f)))
    peaks, recipe = narrow_filter(runs)
    return {
        "error_of_p": rms(errors) / 2,
        "error_of_x": rms(errors),
        "band_holds": np.mean(abs(errors) < 1.96 * std),
        "lowest": f[0],
        "highest": f[-1],
        "log_s_error": rms(misses),
        "log_s_worst": misses.max(),
        "s_band_holds": np.mean(misses < np.log1p(1.96 * spread / level)),
        "ours_at_peaks": rms(np.log(model.spectrum(peaks) / true(peaks))),
        "recipe_at_peaks": rms(np.log(recipe / true(peaks))),
    }


def accuracy(job):
    """Means over seeds, for unseen CPMG-2, -8 and -32, and for S in its range."""
    spectra = ["1/f"] if job.quick else SPECTRA
    rows = job.tabulate(
        _errors, trained_on=TRAINING, spectrum=spectra, seed=job.seeds(20)
    )
    groups = rows.drop(columns="seed").groupby(["trained_on", "spectrum"], sort=False)
    job.save("noise_accuracy", groups.mean().reset_index())


def _peer_chi(moments, duration, spectrum):
    """From filter-functions, with pulses that are a millionth as long as the run."""
    import filter_functions as ff

    gaps, width = np.diff([0, *moments, duration]), 1e-6 * duration
    steps = np.column_stack([gaps, 0 * gaps + width]).ravel()[:-1]
    amplitudes = np.arange(len(steps)) % 2 * np.pi / width
    pulse = ff.PulseSequence(
        [[PAULI[0] / 2, amplitudes]], [[PAULI[2] / 2, np.ones(len(steps))]], steps
    )
    f = np.geomspace(1e-7, 3e3, 40_000)
    # Its filter function is that of Z / 2 in a normalised basis: |Y|² / 2.
    power = 2 * pulse.get_filter_function(2 * np.pi * f)[0, 0].real
    return np.trapezoid(power * spectrum(f.clip(min=1e-4)), f)


def forward(job):
    """The exponent of the decay, beside that of filter-functions."""
    uhrig = np.sin(np.pi * np.arange(1, 8) / 16) ** 2
    patterns = {f"CPMG-{n}": (np.arange(n) + 0.5) / max(n, 1) for n in (0, 1, 4, 32)}
    patterns |= {"Uhrig-7": uhrig, "uneven": np.array([0.1, 0.15, 0.7])}
    rows = []
    for name, fractions in list(patterns.items())[: 2 if job.quick else None]:
        pulses = [(20 * fraction, PAULI[0]) for fraction in fractions]
        experiment = Experiment(np.sqrt([0.5, 0.5]), [20], pulses=pulses)
        for kind, spectrum in SPECTRA.items():
            state = make_dephasing_qubit(spectrum, experiments=[experiment]).clean
            ours = -np.log(to_bloch(state)[0, 0, 0])
            rows.append((name, kind, ours, _peer_chi(20 * fractions, 20, spectrum)))
    table = pd.DataFrame(rows, columns=["sequence", "spectrum", "ours", "peer"])
    job.save("noise_forward", table.assign(difference=table.ours / table.peer - 1))


def speed(job):
    """The median time of a fit."""
    cases = [
        ("1/f", (0, 1, 4, 16), 30, 120),
        ("1/f", (0, 1, 4, 16), 300, 120),
        ("bump", (0, 1, 4, 16), 30, 120),
        ("bump", (0, 1, 4, 16), 300, 120),
        ("1/f", (64, 1000), 30, 1500),
    ]
    rows = []
    for name, counts, n_times, longest in cases[: 1 if job.quick else None]:
        seconds = []
        for seed in job.seeds(3):
            runs = simulate(SPECTRA[name], counts, seed, n_times, longest)
            start = perf_counter()
            fit(runs)
            seconds.append(perf_counter() - start)
        rows.append((name, max(counts), len(runs.y), np.median(seconds)))
    columns = ["spectrum", "most_pulses", "n_points", "seconds"]
    job.save("noise_speed", pd.DataFrame(rows, columns=columns))


def main(argv=None):
    Job(__doc__, [accuracy, forward, speed], argv).run()


if __name__ == "__main__":
    main()
