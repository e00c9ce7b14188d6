"""
How far does a short HEOM simulation reach?
===========================================

The hierarchical equations of motion cost more the longer they run. Here a qubit in a
Drude bath is followed for about two periods. The stopping rule says whether that is
enough, and the fit then gives the populations, the rates and the absorption line at all
later times, with 95% bands. A run that is 12 times as long only checks them.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver
from scipy.integrate import simpson

from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics
from sklearn_nmqd.model_selection import convergence_curve
from sklearn_nmqd.plotting import ConvergenceDisplay

bath = qutip.DrudeLorentzEnvironment(T=1, lam=0.15, gamma=0.5).approximate("pade", Nk=1)
solver = HEOMSolver(
    qutip.sigmaz(),
    (bath, qutip.sigmaz() / 2 + qutip.sigmax()),
    max_depth=5,
    options={"atol": 1e-12, "rtol": 1e-10, "progress_bar": False},
)
starts = [qutip.Qobj(ket).unit().proj() for ket in ([1, 0], [0, 1], [1, 1], [1, 1j])]
times = 0.1 * np.arange(751)
short = [solver.run(start, times[:61]) for start in starts]

curve = convergence_curve(MarkovianEmbedding(), short, times, n_times=[21, 41, 61])
print(curve.to_string(index=False, float_format="{:.1e}".format))

model = MarkovianEmbedding().fit(short)
states, states_std = model.predict(short, times=times, return_std=True)
later = times[65:121]
rates, rates_std = physics.canonical_rates(model, later, return_std=True)
# The absorption line is the spectrum of the coherence that decays freely from +X.
frequencies = np.linspace(0.1, 0.6, 101)
line, line_std = physics.lineshape(model, short, frequencies, return_std=True)

# The same quantities from the long run.
long = np.array(
    [[s.full() for s in solver.run(start, times).states] for start in starts]
)
long_model = MarkovianEmbedding().fit(
    [Trajectory(run[:121], times[:121]) for run in long]
)
# At the step of the runs, Simpson's rule would be less exact than the fit.
fine = np.linspace(0, times[-1], 4 * len(times) - 3)
coherence = np.array([state[1, 0] for state in solver.run(starts[2], fine).states])
waves = np.exp(-2j * np.pi * np.outer(frequencies, fine))
long_line = simpson(waves * (coherence - coherence[-1]), x=fine)
answers = {
    "upper population": (
        times,
        states[:2, :, 0, 0].T,
        states_std[:2, :, 0, 0].T,
        long[:2, :, 0, 0].T,
    ),
    "canonical rates": (
        later,
        rates,
        rates_std,
        physics.canonical_rates(long_model, later),
    ),
    "absorption": (
        frequencies,
        line[2, :, 1, :1],
        line_std[2, :, 1, :1],
        long_line[:, None],
    ),
}

_, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
ConvergenceDisplay(curve).plot(axes[0, 0])
for ax, (name, (x, value, std, truth)) in zip(
    axes.flat[1:], answers.items(), strict=True
):
    error = abs(value - truth).max()
    print(
        f"{name}: off by at most {error:.1e}, with a band of up to {2 * std.max():.1e}"
    )
    checks = ax.plot(x, truth.real, color="0.8", lw=5)
    fits = ax.plot(x, value.real, "C0", lw=1.2)
    for middle, margin in zip(value.real.T, 1.96 * std.T, strict=True):
        ax.fill_between(x, middle - margin, middle + margin, color="C0", alpha=0.3)
    ax.set(xlabel="frequency" if x is frequencies else "time", ylabel=name)
span = axes[0, 1].axvspan(0, times[60], color="C1", alpha=0.15, lw=0)
axes[0, 1].set_xlim(0, 25)
axes[0, 1].legend([span, fits[0], checks[0]], ["fitted", "extended", "long run"])
plt.show()
