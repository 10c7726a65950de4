"""One trial: the job runs with the recorder, and is stopped after a few seconds."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ... import processes
from ...errors import InputError, SharedMapError
from ...launchers.launcher import Command
from ...messages import detail, printable, shell_line
from ...profile.folders import make_recording_folder
from ...profile.recorder.record_file import last_records
from ...profile.recorder.records import visibility
from ...traffic.formats.profile import Profile
from .. import standard_input
from ..record.start import read_recording, recorder_prefix, require_traffic

_START_SECONDS = 120  # within which the ranks must have left a record
_SAVING_SECONDS = 0.25  # for the other hosts to save, once one has
_LINES_SHOWN = 8


def run_trial(command: Command, program: str | None, seconds: float) -> Profile:
    """Run the job until `seconds` after MPI_Init, and return what its ranks recorded."""
    folder, offset = make_recording_folder(program), standard_input.position()
    try:
        limit = f"SHAREDMAP_TRIAL_MS={round(1000 * seconds)}"  # see saver.c
        recorded = command.with_prefix(["/usr/bin/env", limit, *recorder_prefix(command, folder)])
        detail(f"running {shell_line(recorded.argv)}")
        with tempfile.TemporaryFile() as output:
            is_over = _watcher(folder, seconds)
            try:
                status = processes.run_until(
                    recorded.argv, recorded.environment, is_over, output, offset is not None
                )
            except processes.NotStarted as error:
                raise SharedMapError(f"the launcher did not start: {error.strerror}.") from None
            if status:
                raise SharedMapError(f"the job failed with status {status}.{_last_lines(output)}")
        try:
            return require_traffic(read_recording(folder), command.label)
        except SharedMapError as error:
            advice = " If the job was still setting up, raise --seconds." * (status is None)
            raise SharedMapError(f"the trial cannot be used: {error}.{advice}") from None
    finally:
        standard_input.rewind(offset)
        shutil.rmtree(folder, ignore_errors=True)


def check_input_can_be_repeated() -> None:
    if standard_input.can_be_lost():
        raise InputError(
            "standard input is a pipe, which only one trial could read. Redirect it from a file."
        )


def _watcher(folder: Path, seconds: float) -> Callable[[], bool]:
    """Return a test of whether the trial is over. It reads one host's records when they grow."""
    deadline, size = time.monotonic() + _START_SECONDS + seconds, 0

    def is_over() -> bool:
        nonlocal deadline, size
        path = min(folder.glob("*.record"), default=None)
        with contextlib.suppress(OSError):
            if path and size != (size := _size_of(path)):
                deadline = time.monotonic() + _START_SECONDS + seconds
                if any(record.elapsed >= 0.99e9 * seconds for record in last_records(path)):
                    time.sleep(_SAVING_SECONDS)
                    return True
        if time.monotonic() > deadline:
            raise SharedMapError(
                f"no rank has saved a record for {_START_SECONDS} s. The job must start at once "
                f"and call MPI_Init, and {visibility(folder)}."
            )
        return False

    return is_over


def _size_of(path: Path) -> int:
    with path.open("rb") as file:  # opening makes NFS drop the size that it has cached
        return os.fstat(file.fileno()).st_size


def _last_lines(output: IO[bytes]) -> str:
    output.seek(max(output.seek(0, os.SEEK_END) - 4096, 0))
    lines = [line for line in output.read().decode(errors="replace").splitlines() if line.strip()]
    shown = "".join(f"\n    {printable(line.expandtabs())}" for line in lines[-_LINES_SHOWN:])
    return f" Its output ended with:{shown}" if shown else " It printed nothing."
