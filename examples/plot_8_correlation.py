"""
What is a two-time correlation function, when the bath remembers?
=================================================================

The quantum regression theorem restarts the bath at the first of the two times, and so
drops its memory. A learned environment keeps it. Here a damped mode is fitted to the
spin's states in HEOM runs, and QuTiP computes <Z(t + tau) Z(t)> from the fitted
equation. HEOM itself checks the answer.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver

from sklearn_nmqd import Experiment, LindbladRegressor, MasterEquation

x, z = qutip.sigmax(), qutip.sigmaz()
bath = qutip.UnderDampedEnvironment(T=0.4, lam=0.5, gamma=0.15, w0=2)
heom = HEOMSolver(
    0.5 * z + x,
    (bath.approximate("matsubara", Nk=1), z),
    max_depth=5,
    options={"store_ados": True, "progress_bar": ""},
)
times, up = np.linspace(0, 15, 61), qutip.fock_dm(2, 0)
starts = [up, qutip.fock_dm(2, 1), (1 + x) / 2]
runs = [heom.run(start, times) for start in starts]

one, mode = qutip.qeye(2), qutip.destroy(3)
rest = qutip.qeye_like(mode)
equation = MasterEquation(
    {
        "bias": z & rest,
        "tunnelling": x & rest,
        "mode_frequency": one & (mode.dag() * mode),
        "coupling": z & (mode + mode.dag()),
    },
    {"damping": one & mode, "heating": one & mode.dag()},
    environment_state=qutip.basis(3, 0),
    initial={"bias": 0.5, "tunnelling": 1, "mode_frequency": 2},
)
model = LindbladRegressor(equation=equation).fit(
    [Experiment(start, times) for start in starts],
    [run.states for run in runs],
    std=0.005,  # As close as one mode is asked to come.
)

first = 20  # The index of the first time, t = 5.
fitted = model.to_qutip()
joint = qutip.mesolve(
    fitted.H, up & fitted.environment_state, times[[0, first]], c_ops=fitted.c_ops
).final_state
learned = qutip.correlation_2op_1t(
    fitted.H, joint, times, fitted.c_ops, z & rest, z & rest
)

hierarchy = runs[0].ado_states[first]
kicked = [(z * hierarchy.extract(label)).full().T for label in hierarchy.labels]
exact, regression = (
    np.array([(z * state).tr() for state in heom.run(start, times).states])
    for start in (np.array(kicked), z * hierarchy.rho)
)
errors = [np.sqrt(np.mean(abs(one - exact) ** 2)) for one in (learned, regression)]
print("The model is off by {:.3f}, the regression theorem by {:.3f}.".format(*errors))

_, axes = plt.subplots(2, sharex=True, layout="constrained")
for ax, part in zip(axes, (np.real, np.imag), strict=True):
    ax.plot(times, part(exact), color="0.7", lw=4, label="HEOM")
    ax.plot(times, part(learned), "C0", label="learned environment")
    ax.plot(times, part(regression), "C3--", label="regression theorem")
axes[0].set(ylabel="Re ⟨Z(5 + τ) Z(5)⟩")
axes[1].set(xlabel="τ", ylabel="Im ⟨Z(5 + τ) Z(5)⟩")
axes[0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
plt.show()
