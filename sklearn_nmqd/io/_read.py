"""Read trajectories from files, folders and objects in memory."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sklearn.utils import Bunch

from .._data.tables.records import Request
from ._assemble import assemble
from ._runs import read_sources
from ._sources import find_sources


def read_trajectories(
    paths: Any,
    *,
    time: str | int | None = None,
    columns: Sequence[str | int] | None = None,
    run: str | int | None = None,
    where: Mapping[Any, Any] | None = None,
    rows: slice | None = None,
    stride: int = 1,
    dataset: str | None = None,
    kind: str = "auto",
    dt: float | None = None,
    header: int | str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    transpose: bool | None = None,
) -> Bunch:
    """Read trajectories from text tables, workbooks, arrays, netCDF and more.

    Whatever is left as None is worked out from the input, and reported in `notes`.
    A column is given by its name or by its position, counted from 0.

    Parameters
    ----------
    paths : path, DataFrame, xarray Dataset or DataArray, or a list of them
        Folders are searched recursively, and patterns such as ``"run*.csv"`` expanded.
    time : str or int, optional
        The column, data set or file of times; ``"none"`` if there is none.
    columns : list of str or int, optional
        The columns of measurements. Their error columns come with them.
    run : str or int, optional
        The column that tells runs apart; ``"none"`` if there is none.
    where : dict, optional
        Keep the rows in which each given column has the given value, or one of a
        list of values: ``{"site": 3}``.
    rows : slice, optional
        The rows to keep of each run, in the file's order: ``slice(-4)`` drops the last
        four. In a long table, all the rows of one time count as one.
    stride : int, default=1
        Keep every `stride`-th time.
    dataset : str, optional
        The array in a .npz, .mat or HDF5 file: its name, the end of its name, a group
        of vectors, or a pattern with ``*`` that matches several runs. Also a sheet of a
        workbook, a variable or group of netCDF, or a log of Labber.
    kind : {"auto", "states", "observables"}, default="auto"
        Whether to build density matrices. With ``"states"``, columns whose names say
        nothing are Pauli expectation values (X, Y, Z; or IX, IY, ..., ZZ) or matrix
        entries, row by row.
    dt : float, optional
        The time step before `stride`. It replaces the step of a time column.
    header : int or "none", optional
        The line of a text file that names the columns, counted from 1.
    delimiter : str, optional
        The character between cells, ``"tab"``, or ``"space"`` for any white space.
    decimal : {".", ","}, optional
        The decimal mark. If it is given, the other mark may separate thousands.
    encoding : str, optional
        The encoding of text files.
    transpose : bool, optional
        Whether to reverse all axes of an array or text table, as for HDF5 from Julia.

    Returns
    -------
    trajectories : Bunch
        data : ndarray or list of ndarray
            Density matrices (n_runs, n_times, d, d) or observables (n_runs, n_times,
            n_channels); a list if the lengths differ. NaN marks a missing value. If
            `dt` is None, this is `trajectories`.
        trajectories : list of Trajectory
            Each run with its times and errors, as `MarkovianEmbedding` takes them.
        dt : float or None
            The time step; 1 if the input gives none. None if the times are uneven or
            repeat, or if the runs have different steps.
        sigma : float or None
            The root-mean-square noise in each real number, from error columns or
            counts. For states, that is in each Hermitian coordinate. None if the
            channels have different units.
        std : ndarray, list of ndarray or None
            The standard error of each value in `data`, if every run has errors.
        feature_names : list of str
            The channels, or the matrix entries row by row.
        times : list of ndarray
            The times of each run.
        time_name : str or None
            The name of the time column.
        time_unit : str
            Such as ``"us"``; empty if it is not known.
        run_names : list of str
            A different name for each run.
        files : list of Path
            The files that were read.
        notes : list of str
            How the input was read. Those that need attention start with "Warning:".
        notices : list of ReliabilityWarning
            Those same warnings, each with its `code`.

    Raises
    ------
    ValueError
        If the input is faulty, ambiguous or too large.
    OSError
        If a file cannot be opened.

    See Also
    --------
    write_trajectories : Write a file that this reads back unchanged.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_nmqd.io import read_trajectories
    >>> table = pd.DataFrame(
    ...     {"t": [0.0, 0.5, 1.0], "X": [1, 0, -1], "Y": [0, 1, 0], "Z": [0, 0, 0]}
    ... )
    >>> qubit = read_trajectories(table)
    >>> qubit.data.shape, qubit.dt
    ((1, 3, 2, 2), 0.5)
    """
    arguments = dict(locals())
    paths = arguments.pop("paths")
    request = Request.of(**arguments)
    sources = find_sources(paths, request)
    runs = (run for _, own in read_sources(sources, request) for run in own)
    trajectories = assemble(runs, request)
    trajectories.files = [source for source in sources if isinstance(source, Path)]
    return trajectories
