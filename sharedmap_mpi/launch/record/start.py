"""Running a user's command so that its traffic is recorded."""

from __future__ import annotations

import re
import shlex
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError, NotPlaced, SharedMapError
from ...launchers.launcher import Command
from ...launchers.openmpi import OpenMpi
from ...messages import say
from ...processes import run
from ...profile.folders import make_recording_folder
from ...profile.recorder.library import check_other_preload, install_library, preload_prefix
from ...profile.recorder.monitoring import read_monitored, with_monitoring
from ...profile.recorder.records import NoRecords, read_records
from ...program.checksums import find_program, is_static
from ...program.files import is_container_runtime
from ...traffic.formats.profile import Profile
from ..detect import job_environment, recognise

# With these, the launcher itself reads, copies or looks for the program that a prefix would hide.
_NO_PREFIX = {"multi-prog", "bcast", "preload-binary", "path"}
_CONTAINER_OPTIONS = {"container", "container-image", "container-name", "environment"}  # of srun
_CONTAINER_NOTE = "container"  # an empty file among the records


def describe(command: Command) -> str:
    return " : ".join(shlex.join(section.program) for section in command.sections)


def program_files(command: Command) -> list[str]:
    found = (find_program(s.program[0], command.directory_of(s)) for s in command.sections)
    return [path for path in found if path]


def check_prefix(command: Command) -> None:
    """Raise `NotPlaced` unless the recorder can be put before each program."""
    if not all(section.program for section in command.sections):
        raise NotPlaced("a part of the command names no program")
    for option in (option for section in command.sections for option in section.options):
        name = option.name
        if name in _NO_PREFIX or (name == "s" and isinstance(command.launcher, OpenMpi)):
            raise NotPlaced(f"a run with {option} cannot be recorded")


def _starts_in_container(command: Command) -> bool:
    """Whether the launcher itself enters a container, in which our prefix then runs."""
    options = (option for section in command.sections for option in section.options)
    return "SLURM_CONTAINER" in command.environment or any(
        option.name in _CONTAINER_OPTIONS for option in options
    )


def _has_container(command: Command) -> bool:
    words = (word for section in command.sections for word in section.program)
    return _starts_in_container(command) or any(map(is_container_runtime, words))


def _check_loader(programs: Sequence[str]) -> None:
    if programs and all(map(is_static, programs)):
        raise SharedMapError(
            f"{programs[0]} is linked statically, so it cannot load the recorder. "
            "Link it with a shared MPI library"
        )


def _preloads_for_ranks(command: Command) -> set[str]:
    """From -x LD_PRELOAD=a, -genv LD_PRELOAD a, --export=ALL,LD_PRELOAD=a and the like."""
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


def prepare_recording(command: Command) -> tuple[Path, Callable[[Command], Command]]:
    """Return a new folder for the records, and what turns the command into one that is recorded.

    That may be the command as it is or its placed form. The caller removes the folder.
    """
    folder = make_recording_folder(next(iter(program_files(command)), None))
    try:
        prefix = _prefix_for(command, folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder, lambda final: final.with_prefix(prefix)


def _prefix_for(command: Command | None, folder: Path) -> list[str]:
    if command and _has_container(command):  # its programs are not the ones that we can see
        (folder / _CONTAINER_NOTE).touch()
    elif command:
        _check_loader(program_files(command))
        for libraries in _preloads_for_ranks(command):
            check_other_preload(libraries, command.environment)
    inside = command is not None and _starts_in_container(command)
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
    try:
        command = recognise(argv)
        check_prefix(command)
    except NotPlaced:
        if not (program := shutil.which(argv[0])):
            raise InputError(f"{argv[0]} was not found, or is not executable.") from None
        return _RecordedJob([program, *argv[1:]], job_environment())
    return _RecordedJob(command.argv, command.environment, command)


def record(argv: Sequence[str], method: str, collectives: bool) -> tuple[int, Profile | None]:
    """Run a command, and return its `returncode` and its traffic. Says why, if there is none."""
    job = _job_of(argv)
    programs = program_files(job.command) if job.command else []
    label = describe(job.command) if job.command else shlex.join(argv)
    folder = make_recording_folder(next(iter(programs), None))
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
    """A job that failed is the likelier cause of missing records than anything else."""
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
        return _prefix_for(job.command, folder)
    except SharedMapError as error:
        if method == "recorder" or not open_mpi:
            raise
        say(f"{error}. Using Open MPI's monitoring, which misses persistent sends.")
        return None
