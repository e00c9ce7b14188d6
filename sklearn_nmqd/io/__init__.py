"""Read trajectories from a lab's files, and write them."""

from ._read import read_trajectories
from ._traces import read_traces
from ._write import write_trajectories

__all__ = ["read_traces", "read_trajectories", "write_trajectories"]
