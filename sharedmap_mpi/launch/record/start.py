"""Running a user's command so that its traffic is recorded."""

from __future__ import annotations

import contextlib
import re
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError, NotPlaced, SharedMapError
from ...launchers.command import Option
from ...launchers.launcher import Command
from ...launchers.openmpi import OpenMpi
from ...messages import say
from ...processes import run
from ...profile.folders import make_recording_folder
from ...profile.recorder.library import check_other_preload, install_library, preload_prefix
from ...profile.recorder.monitoring import read_monitored, with_monitoring
from ...profile.recorder.records import NoRecords, read_records
from ...reasons import Reason, because
from ...traffic.formats.profile import Profile
from ..detect import job_environment, recognise

# With these, the launcher itself reads, copies or looks for the program that a prefix would hide.
_NO_PREFIX = {"multi-prog", "bcast", "preload-binary", "path"}
_CONTAINER_NOTE = "container"  # an empty file among the records


def recording_obstacle(command: Command) -> Reason | None:
    """Why the recorder cannot be loaded into the command's programs, if it cannot."""
    if option := _option_against_prefix(command):
        return because("cannot-record", f"a run with {option} cannot be recorded")
    found = [program for program in command.programs if program.path]
    if found and all(program.is_static for program in found) and not _has_container(command):
        problem = f"{found[0].path} is linked statically, so it cannot load the recorder"
        return because("cannot-record", problem, "Link it with a shared MPI library.")
    return None


def _option_against_prefix(command: Command) -> Option | None:
    names = _NO_PREFIX | ({"s"} if isinstance(command.launcher, OpenMpi) else set())
    return next((o for s in command.sections for o in s.options if o.name in names), None)


def _has_container(command: Command) -> bool:
    return command.starts_in_container or any(p.enters_container for p in command.programs)


def _preloads_for_ranks(command: Command) -> set[str]:
    """The libraries in -x LD_PRELOAD=a, -genv LD_PRELOAD a, --export=ALL,LD_PRELOAD=a, etc."""
    options = (" ".join(o.words) for section in command.sections for o in section.options)
    return {value for text in options for value in re.findall(r"\bLD_PRELOAD[= ]([^,]+)", text)}


def require_traffic(profile: Profile, program: str) -> Profile:
    """Label a profile. One without traffic between ranks would pass for a real one: refuse it."""
    if (profile.sources != profile.targets).any() or any(c.volume for c in profile.collectives):
        return replace(profile, program=program)
    if profile.partial:
        raise SharedMapError(f"no traffic was seen, and {profile.partial}")
    if profile.left_out:
        raise SharedMapError("all traffic was in collectives of the kinds that are left out")
    raise SharedMapError("no rank sent a message to another, so there is nothing to place")


def recorder_prefix(command: Command | None, folder: Path) -> list[str]:
    """Put the recorder into `folder`, and return the words that load it into a program."""
    if command and _has_container(command):  # its programs are not the ones that we can see
        (folder / _CONTAINER_NOTE).touch()
    elif command:
        if obstacle := recording_obstacle(command):
            raise SharedMapError(f"{obstacle.message}. {obstacle.advice.rstrip('.')}")
        for libraries in _preloads_for_ranks(command):
            check_other_preload(libraries, command.environment)
    inside = command is not None and command.starts_in_container
    return preload_prefix(install_library(folder), in_container=inside)


def read_recording(folder: Path, *, collectives: bool = True) -> Profile:
    """What a run has left in its folder, whether it has ended well or was killed."""
    try:
        return read_records(folder, collectives=collectives)
    except NoRecords:
        if not (folder / _CONTAINER_NOTE).exists():
            raise
    raise NoRecords(
        f"nothing was recorded in the container. Mount {folder.parent} in it, writable and "
        "under the same path, and pass LD_PRELOAD on to the program (see Containers in the manual)"
    )


@dataclass(frozen=True)
class _RecordedJob:
    """What `sharedmap profile` was given: a launcher's command, or any other, such as a script."""

    argv: list[str]
    environment: Mapping[str, str]
    command: Command | None = None

    def prefixed(self, prefix: list[str]) -> list[str]:
        return self.command.with_prefix(prefix).argv if self.command else prefix + self.argv


def _job_of(argv: Sequence[str]) -> _RecordedJob:
    with contextlib.suppress(NotPlaced):
        command = recognise(argv)
        if all(s.program for s in command.sections) and not _option_against_prefix(command):
            return _RecordedJob(command.argv, command.environment, command)
    if not (program := shutil.which(argv[0])):
        raise InputError(f"{argv[0]} was not found, or is not executable.")
    return _RecordedJob([program, *argv[1:]], job_environment())


def record(argv: Sequence[str], method: str, collectives: bool) -> tuple[int, Profile | None]:
    """Run a command, and return its `returncode` and its traffic. Says why, if there is none."""
    job = _job_of(argv)
    label = job.command.label if job.command else shlex.join(argv)
    folder = make_recording_folder(job.command.programs[0].path if job.command else None)
    try:
        if prefix := _recorder_for(job, folder, method):
            status = run(job.prefixed(prefix), job.environment, scratch=folder)
        else:
            status = run(*with_monitoring(job.argv, job.environment, folder), scratch=folder)
        try:
            read = read_recording if prefix else read_monitored
            return status, require_traffic(read(folder, collectives=collectives), label)
        except SharedMapError as error:
            say(f"no profile was written: {_explain(error, status)}.")
            return status, None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _explain(error: SharedMapError, status: int) -> str:
    """Say why there is no profile. If the job failed, that is the likeliest cause."""
    if status and isinstance(error, NoRecords):
        return "the job failed before any rank had saved its counts"
    return str(error).rstrip(".")


def _recorder_for(job: _RecordedJob, folder: Path, method: str) -> list[str] | None:
    """The recorder's prefix, or None where Open MPI's monitoring is to do the work."""
    open_mpi = job.command is not None and isinstance(job.command.launcher, OpenMpi)
    if method == "monitoring":
        if job.command and not open_mpi:
            raise InputError("--method monitoring needs Open MPI. Leave it out.")
        return None
    try:
        return recorder_prefix(job.command, folder)
    except SharedMapError as error:
        if method == "recorder" or not open_mpi:
            raise
        say(f"{error}. Using Open MPI's monitoring, which misses persistent sends.")
        return None
