"""Simulate tomography of a qubit that has a defect beside it, and analyze it."""

import argparse

import numpy as np
import pandas as pd

from .._core import Array
from .._data.curves import as_curves
from .._markovian_embedding import MarkovianEmbedding
from ..datasets._experiment import pauli_tomography
from ..metrics import trajectory_distance
from .analysis import Analysis
from .analyze import check_folder, publish
from .output import add_folder
from .reading import read_input

# In µs, and in MHz from the frame of the drive.
_T1, _T_PHI, _DEFECT_T1, _STEP = 60, 120, 20, 0.25
_QUBIT, _DEFECT, _COUPLING = 0.1, 0.16, 0.04
_SHOTS, _N_MEASURED, _N_STEPS = 2000, 200, 100
_STORY = (
    f"A simulated qubit at {1e3 * _QUBIT:g} kHz from its drive, with T1 = {_T1} µs and "
    f"Tphi = {_T_PHI} µs when alone, is coupled by {1e3 * _COUPLING:g} kHz to a defect "
    f"at {1e3 * _DEFECT:g} kHz that lives for {_DEFECT_T1} µs. The defect shortens T1, "
    "splits the Ramsey fringe in two, and hands the excitation back. The runs start "
    f"in |+>, |1>, |+i> and |0>, with {_SHOTS} shots a point."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder(parser, "nmqd-demo")


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out, [])
    times, rng = _STEP * np.arange(_N_MEASURED + _N_STEPS), np.random.default_rng(0)
    past, future = np.split(_true_states(times), [_N_MEASURED], axis=1)
    folder = arguments.out / "simulated"
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"nmqd-demo-{index}.csv" for index in range(len(past))]
    for file, states in zip(files, past, strict=True):
        bloch = as_curves(pauli_tomography(states, _SHOTS, rng)).values
        table = pd.DataFrame(bloch, times[:_N_MEASURED], list("XYZ"))
        table.round(6).to_csv(file, index_label="time_us")
    print(f"{_STORY} The data are in {folder}\n")

    runs = read_input(argparse.Namespace(files=files))
    analysis = Analysis(runs, MarkovianEmbedding(dt=runs.dt), _N_STEPS)
    publish(analysis, arguments.out, about=_STORY)
    print(
        "\nTrace distance from the true states: "
        f"measured {trajectory_distance(runs.data, past):.4f}, "
        f"denoised {trajectory_distance(analysis.denoised, past):.4f}, "
        f"forecast {trajectory_distance(analysis.forecast, future):.4f}"
    )


def _true_states(times: Array) -> Array:
    import qutip

    one, lower, z = qutip.qeye(2), qutip.destroy(2), qutip.sigmaz()
    swap = _COUPLING * (lower & lower.dag())
    detunings = (_QUBIT * (z & one) + _DEFECT * (one & z)) / 2
    hamiltonian = 2 * np.pi * (detunings + swap + swap.dag())
    jumps = [(lower & one) / _T1**0.5, (one & lower) / _DEFECT_T1**0.5]
    jumps.append((z & one) / (2 * _T_PHI) ** 0.5)
    ground, excited = qutip.basis(2, 0), qutip.basis(2, 1)
    kets = [ground + excited, excited, ground + 1j * excited, ground]
    runs = (qutip.mesolve(hamiltonian, k.unit() & ground, times, jumps) for k in kets)
    return np.array([[state.ptrace(0).full() for state in run.states] for run in runs])
