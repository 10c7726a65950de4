"""The wrapper as the SPANK plugin starts it: as a child of the srun that offers it a step."""

from __future__ import annotations

import importlib
import os
import time
from collections.abc import Sequence
from dataclasses import replace

from .. import processes
from ..errors import InputError
from ..launch.detect import is_launcher
from ..launch.execute import run_job
from ..launch.hangs import LIMIT_SECONDS, FolderCheck
from ..launch.plugin.link import PluginLink
from ..messages import complain
from ..settings import is_on
from ..version import __version__
from .launch_options import read_request
from .mpirun import build_parser

_MAX_DELAY = 25  # seconds, unless max_delay is set
_MARGIN = 5  # srun waits so much longer, for a wrapper that hangs where no timer ends it


def main(arguments: Sequence[str]) -> int:
    """Take the socket, srun's process id, the mode, and whether the site or the user chose it."""
    if list(arguments) == ["--check"]:
        importlib.import_module("sharedmap_mpi.mapping.kernel._native")
        print(f"sharedmap {__version__}")
        return 0
    began = time.monotonic() - time.process_time()
    descriptor, srun_pid, mode, chosen_by = arguments
    link = PluginLink(int(descriptor))
    os.set_inheritable(link.descriptor, False)
    srun, words = _take_over_command(srun_pid)

    ours = ["--record-only"] * (mode == "record")
    if ours and chosen_by == "site" and not is_on(os.environ.get("SHAREDMAP_VERBOSE", "")):
        ours.append("--quiet")  # the job's log stays as it was
    ours += [srun] if is_launcher(srun) else ["--launcher", srun, "--"]
    link.ask_for(LIMIT_SECONDS + _MARGIN)
    check, parser = FolderCheck(), build_parser()
    _, request = read_request(parser, [*ours, *words], check.obstacle())
    if request.argv != [srun, *words]:  # a renamed srun whose program is a launcher
        link.decline()
    request = replace(request, plugin=link, began=began, max_delay=request.max_delay or _MAX_DELAY)
    if (mode, chosen_by) == ("on", "user"):
        request = replace(request, record_only=False)
    link.ask_for((request.max_delay or 0) + _MARGIN)

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in sharedmap-mpirun
    try:
        with processes.asking_once():
            status = run_job(request)
    except InputError as error:
        if not request.strict:
            raise
        complain(str(error))
        status = 2
    processes.flush_output()
    link.report(status)
    os._exit(128 - status if status < 0 else status)  # unloading numpy would keep srun waiting


def _take_over_command(srun_pid: str) -> tuple[str, list[str]]:
    """Take on the environment with which srun was started. Return its path and its arguments."""

    def words_in(name: str) -> list[str]:
        with open(f"/proc/{srun_pid}/{name}", "rb") as file:
            return os.fsdecode(file.read()).split("\0")[:-1]

    with open("/proc/self/stat", "rb") as file:
        if file.read().rpartition(b")")[2].split()[1] != srun_pid.encode():
            raise ProcessLookupError("/proc does not show srun as the parent")
    variables = [word.partition("=") for word in words_in("environ")]
    os.environ.clear()
    os.environ.update({name: value for name, _, value in reversed(variables) if name})
    return os.readlink(f"/proc/{srun_pid}/exe"), words_in("cmdline")[1:]
