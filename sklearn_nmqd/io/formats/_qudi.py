"""What qudi says in the comments above its tables."""

import re
from typing import Any

from ._datasets import measured_at

_NAMES = re.compile(r"""\s*column_headers ?= ?['"]?(.*?)['"]?\s*""")
_STAMPS = {
    r"timestamp ?= ?(\S+)": "ISO8601",
    r"Saved Data .*?on (.* at \w+)": "%d.%m.%Y at %Hh%Mm%Ss",
}


def stamp(comments: dict[int, str]) -> dict[str, Any]:
    """The label that says when the file was saved, if it does."""
    for pattern, spelling in _STAMPS.items():
        for comment in comments.values():
            if match := re.match(pattern, comment.strip()):
                return measured_at(match[1], format=spelling)
    return {}


def with_names(comment: str, width: int) -> str:
    """A comment with a name for each of `width` columns, if it is qudi's list of them.

    qudi writes the signals, two if they alternate, and then any errors. It names the
    signal once, and once more if there are errors.
    """
    match = _NAMES.fullmatch(comment := re.sub(r"</?su[bp]>", " ", comment))
    listed = match[1].replace(";;", "\t") if match else comment
    time, *names = (" ".join(n.replace("()", "").split()) for n in listed.split("\t"))
    if len({*names}) != 1 or not (match or names[0].startswith("Signal")):
        return listed
    has_errors = len(names) > 1 and width % 2 == 1
    numbers = ["", *map(str, range(2, width))][: (width - 1) // (1 + has_errors)]
    signals = [re.sub(r"(?= \()|$", n, names[0], count=1) for n in numbers]
    errors = [f"error {signal}" for signal in signals if has_errors]
    return "\t".join([time, *signals, *errors])
