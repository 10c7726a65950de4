"""OTF2 traces, as Score-P, EZTrace 2 and others write them.

The OTF2 library trusts its input, so `otf2_events` runs it in a process of its own.
"""

from __future__ import annotations

import importlib.util
import json
import os
from pathlib import Path

from ... import processes
from ...errors import InputError
from ...files import FilePath, names_in
from ...messages import detail, printable
from ..formats.profile import Profile
from .tally import Tally

_END_OF_FILE = b"\x02\x01"
_LEAST_SECONDS = 60
_SLOWEST_RATE = 100_000  # bytes a second; a sound trace is read at dozens of times as many
_DAMAGED = "the trace is cut off or damaged. Copy it again, with its folder and its .def file."


def otf2_anchor(path: FilePath) -> Path | None:
    """The trace's NAME.otf2, given that file or the folder that holds it."""
    path = Path(path)
    if not os.path.isdir(path):
        return path if path.suffix == ".otf2" and os.path.isfile(path) else None
    anchors = [name for name in names_in(path) if name.endswith(".otf2")]
    if len(anchors) > 1:
        raise InputError("it holds several OTF2 traces. Name the .otf2 file of one.", path)
    return path / anchors[0] if anchors else None


def read_otf2_trace(anchor: Path, notes: list[str]) -> Profile:
    if importlib.util.find_spec("_otf2") is None:
        raise InputError("to read OTF2, run: pip install 'sharedmap-mpi[otf2]'", anchor)
    seconds = _LEAST_SECONDS + _checked_bytes(anchor) / _SLOWEST_RATE
    command = [*processes.python_module(f"{__name__}_events"), os.path.abspath(anchor)]
    done = processes.capture(command, os.environ, seconds)
    if done.returncode:
        detail(f"the OTF2 reader ended with {done.returncode}: {printable(done.stderr[-500:])}")
        raise InputError(_DAMAGED, anchor)
    found = json.loads(done.stdout.splitlines()[-1])
    if not found["ranks"]:
        raise InputError("the trace has no MPI ranks. Record it with MPI events on.", anchor)
    tally = Tally()
    tally.collective_bytes = found["collective_bytes"]
    for entry in found["pairs"]:
        tally.add(*entry)
    notes += found["notes"]
    return tally.profile(found["ranks"], anchor, notes)


def _checked_bytes(anchor: Path) -> int:
    """Return the trace's size. Refuse a truncated file, which the library would read past."""
    folder = anchor.with_suffix("")
    if not os.path.isdir(folder) or not os.path.isfile(anchor):
        raise InputError(_DAMAGED, anchor)
    parts = [folder / name for name in names_in(folder) if name.endswith((".evt", ".def"))]
    total = 0
    for part in (anchor.with_suffix(".def"), *parts):
        size = part.stat().st_size if os.path.isfile(part) else 0
        try:
            if size < len(_END_OF_FILE) or _last_bytes(part) != _END_OF_FILE:
                raise InputError(_DAMAGED, part)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}.", part) from None
        total += size
    return total


def _last_bytes(path: Path) -> bytes:
    with open(path, "rb") as file:
        file.seek(-len(_END_OF_FILE), os.SEEK_END)
        return file.read()
