"""The JSON Lines file in which a sweep keeps its finished experiments."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike, atomic_write
from ._experiments import Outcome

_FORMAT = "sklearn_nmqd sweep checkpoint"
_VERSION = 3


class Checkpoint:
    """A header line with the settings, then a line for each finished experiment."""

    def __init__(self, path: PathLike, point: type) -> None:
        self.path, self.point = Path(path), point

    def stored_settings(self) -> dict[str, Any] | None:
        """The settings in the header; None if the sweep has yet to start."""
        if not self.path.exists() or not self.path.stat().st_size:
            return None
        with self.path.open("rb") as file:
            line = file.readline(2**24)
        try:
            header = json.loads(line)
            is_ours = header["format"] == _FORMAT and line.endswith(b"\n")
            version, settings = header["version"], dict(header["settings"])
        except (ValueError, KeyError, TypeError):
            is_ours = False
        if not is_ours:
            raise ValueError(
                f"{self.path} is not a sweep checkpoint, and was left as it is. "
                "Choose another path for checkpoint."
            )
        if version not in range(1, _VERSION + 1):
            raise ValueError(
                f"The checkpoint {self.path} has format version {version}, and this "
                f"release reads up to {_VERSION}. Upgrade sklearn_nmqd."
            )
        return settings

    def resume(self, settings: dict[str, Any]) -> dict[Any, dict[str, Outcome]]:
        """The finished experiments, leaving the file ready for more."""
        stored = self.stored_settings()
        if stored is None:
            with atomic_write(self.path) as file:
                file.write(
                    _line(
                        {"format": _FORMAT, "version": _VERSION, "settings": settings}
                    )
                )
            return {}
        # Version 1 has no digests, and is judged by its other settings. Versions 1
        # and 2 have no data, as their sweeps were all on simulations.
        stored.setdefault("digests", settings["digests"])
        differing = [key for key in settings if stored.get(key) != settings[key]]
        if changed := dict.fromkeys(
            key.replace("digests", "estimators") for key in differing
        ):
            raise ValueError(
                f"The checkpoint {self.path} is from a sweep with other settings "
                f"({', '.join(changed)}), and was left as it is. Restore those "
                "settings, or choose another path."
            )
        finished = {}
        with self.path.open("rb+") as file:
            end = len(file.readline())
            for number, line in enumerate(file, start=2):
                if not line.endswith(b"\n"):  # The sweep was killed while writing it.
                    file.truncate(end)
                    break
                point, outcomes = self._parse(
                    line, number, list(settings["estimators"])
                )
                finished[point] = outcomes
                end += len(line)
        return finished

    def append(self, finished: dict[Any, dict[str, Outcome]]) -> None:
        """Add finished experiments."""
        with self.path.open("ab") as file:
            for point, outcomes in finished.items():
                results = {name: _encode(outcome) for name, outcome in outcomes.items()}
                file.write(_line({"params": point._asdict(), "results": results}))

    def _parse(
        self, line: bytes, number: int, methods: list[str]
    ) -> tuple[Any, dict[str, Outcome]]:
        try:
            record = json.loads(line)
            outcomes = {name: _decode(record["results"][name]) for name in methods}
            return self.point(**record["params"]), outcomes
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"Line {number} of the checkpoint {self.path} is damaged. Delete that "
                "line, and its experiment will be run again."
            ) from error


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _encode(outcome: Outcome) -> dict[str, Any]:
    if outcome.error:
        return {"error": outcome.error}
    return {"distance": outcome.distance if np.isfinite(outcome.distance) else None}


def _decode(result: dict[str, Any]) -> Outcome:
    if "error" in result:
        return Outcome(np.nan, result["error"])
    return Outcome(np.inf if result["distance"] is None else float(result["distance"]))
