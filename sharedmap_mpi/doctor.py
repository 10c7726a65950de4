"""Checks of what placing needs on this system. Libraries load in a child, since some crash."""

from __future__ import annotations

import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from .errors import SharedMapError
from .launch.detect import find_launcher, is_shim
from .launch.plugin import installed
from .launch.plugin.build import real_srun
from .launchers.binding import RANK_HELPER, helper_call
from .launchers.launcher import Launcher
from .machine.model import Machine
from .messages import shell_line
from .processes import capture, python_code
from .profile.folders import PROFILES, cache_folder
from .profile.recorder.library import install_library, is_installed
from .profile.site_summary import is_unguarded
from .settings import Setting, is_on, settings_files, strongest
from .version import __version__

_SECONDS = 60
_REINSTALL = "With a C++ compiler on PATH, run in the clone: pip install --force-reinstall ."
_MPI_LIBRARY = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "name, version = MPI.get_vendor(); print(name, '.'.join(map(str, version)))"
)
# Named one by one where a family holds secrets too, such as SLURM_JWT.
_VARIABLES = re.compile(
    r"(SHAREDMAP|OMPI_MCA|PRTE_MCA|HYDRA|I_MPI|MPICH|MV2|MVP|MPI4PY|OMP|SRUN|PALS|CRAY_MPICH)_.*"
    r"|SLURM_(JOB_(ID|NODELIST|NUM_NODES|CPUS_PER_NODE)|NTASKS.*|TASKS_PER_NODE|CPUS_PER_TASK"
    r"|CPU_BIND.*|DISTRIBUTION|HINT|MPI_TYPE|GPUS.*|TRES_.*|TOPOLOGY_ADDR.*|CONF)"
    r"|PBS_NODEFILE|PE_HOSTFILE|LSB_(DJOB_HOSTFILE|AFFINITY_HOSTFILE|MCPU_HOSTS)"
    r"|(CUDA|ROCR)_VISIBLE_DEVICES|XDG_(CACHE|CONFIG)_HOME|PYTHON(PATH|HOME)"
    r"|PATH|LD_LIBRARY_PATH|LD_PRELOAD|LOADEDMODULES"
)
_SECRET = re.compile("KEY|TOKEN|SECRET|PASS|CRED|COOKIE|AUTH|precondition|EXPORT", re.IGNORECASE)
_PACKAGES = ("numpy", "scipy", "mpi4py", "kahip", "mtkahypar", "jinja2", "pyyaml", "rich")


@dataclass(frozen=True)
class Check:
    subject: str
    found: str
    fix: str | None = None  # None if all is well


def software_checks(choice: str | None) -> list[Check]:
    launcher = None
    try:
        launcher = find_launcher(choice)
        version = f", version {launcher.version}" if launcher.version else ""
        first = Check("launcher", f"{launcher.title}{version}, at {launcher.executable}")
    except SharedMapError as error:
        first = Check("launcher", "none that can be used", f"{str(error).rstrip('.')}.")
    partitioners = [_kernel(), _partitioner("mtkahypar"), _partitioner("kahip")]
    compiled = [*partitioners, _recorder(), _rank_helper()]
    return [first, *_shims(), *_plugin(), _mpi_library(launcher), *compiled, _cache()]


def settings_checks(settings: Sequence[Setting], faults: Sequence[str]) -> list[Check]:
    """The files, and each value with its source. `settings` has the strongest first."""
    checks = [
        Check(
            "settings", f"the {owner}'s: {path}{'' if os.path.exists(path) else ' (no such file)'}"
        )
        for owner, path in settings_files().items()
    ]
    checks += [Check("settings", "faulty, so jobs run unplaced", fault) for fault in faults]
    for setting in settings:
        lost = "" if in_effect(setting, settings) else " (overridden)"
        checks.append(Check("settings", f"{setting}{lost}"))
    if folder := strongest(settings).get("site_history"):
        checks.append(_site_history(folder.value))
    return checks


def in_effect(setting: Setting, settings: Sequence[Setting]) -> bool:
    return setting.name == "leave_alone" or strongest(settings)[setting.name] is setting


def system_facts() -> dict[str, object]:
    """What a bug report needs besides the checks."""
    return {
        "version": __version__,
        "installed_in": os.path.dirname(__file__),
        "python": {"version": platform.python_version(), "executable": sys.executable},
        "platform": platform.platform(),
        "cpus": {"present": os.cpu_count(), "allowed": len(os.sched_getaffinity(0))},
        "packages": {name: _version_of(name) for name in _PACKAGES},
        "environment": {
            name: "(withheld)" if _SECRET.search(name) else value
            for name, value in sorted(os.environ.items())
            if _VARIABLES.fullmatch(name)
        },
    }


def _version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _shims() -> list[Check]:
    """Nothing where there are no shims, as the wrapper needs none."""
    checks = []
    for name in ("mpirun", "mpiexec", "srun"):
        found = list(filter(None, (shutil.which(name, path=path) for path in os.get_exec_path())))
        shim = next(filter(is_shim, found), None)
        if shim is not None and shim == found[0]:
            checks.append(Check("shim", shim))
        elif shim is not None:
            fix = f"Put {os.path.dirname(shim)} first on PATH, after loading your MPI."
            checks.append(Check("shim", f"{shim} is hidden by {found[0]}", fix))
    for variable in ("SHAREDMAP_DISABLE", "SHAREDMAP_ACTIVE"):
        if checks and is_on(os.environ.get(variable, "")):
            checks.append(Check("shim", f"{variable} turns the shims off", "Unset it."))
    return checks


def _plugin() -> list[Check]:
    """Nothing on a host without a slurm.conf, where srun would search the network for one."""
    if not ((srun := real_srun()) and (plugstack := installed.plugstack_file(srun))):
        return []
    checks = []
    for line in installed.plugin_lines(plugstack):
        faults = installed.faults_of(line, srun)
        checks += [Check("plugin", f"{line.where}: {found}", fix) for found, fix in faults] or [
            Check("plugin", f"srun loads it from {line.where}, with default={line.default}")
        ]
    return checks or [Check("plugin", f"not in {plugstack}; `sharedmap plugin build` makes it")]


def _site_history(folder: str) -> Check:
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)):
        fix = f"Make it, as root: install -d -m 1733 {shell_line([folder])}"
        return Check("site history", f"{folder} is no folder that you can write to", fix)
    if is_unguarded(folder):
        found = f"users can replace each other's files in {folder}"
        return Check("site history", found, f"Run: chmod +t {shell_line([folder])}")
    return Check("site history", folder)


def _cache() -> Check:
    try:
        return Check("cache", str(cache_folder(PROFILES).parent))
    except SharedMapError as error:
        return Check("cache", "unusable, so first runs are not recorded", f"{error}.")


def _output_of(code: str) -> str | None:
    done = capture(python_code(code), os.environ, _SECONDS)
    return None if done.returncode else done.stdout.strip()


def _mpi_library(launcher: Launcher | None) -> Check:
    library = _output_of(_MPI_LIBRARY)
    if _version_of("mpi4py") is None:
        fix = "Only reorder() and `sharedmap probe` need it. With mpicc on PATH: pip install mpi4py"
        return Check("MPI library", "mpi4py is not installed", fix)
    if library is None:
        fix = "Only reorder() and `sharedmap probe` need one. Load your MPI module."
        return Check("MPI library", "mpi4py finds none", fix)
    found = f"{library}, as loaded by mpi4py"
    if launcher is None or _belong_together(launcher, library):
        return Check("MPI library", found)
    fix = f"That is not {launcher.title}. Set MPI4PY_LIBMPI to the launcher's libmpi.so."
    return Check("MPI library", found, fix)


def _belong_together(launcher: Launcher, library: str) -> bool:
    """The MPICH family shares its launchers, Open MPI needs its own, and srun starts them all."""
    if launcher.title.startswith("Open MPI"):
        return library.startswith(f"{launcher.title}.")
    return launcher.name == "slurm" or not library.startswith("Open MPI")


def _kernel() -> Check:
    modules = "sharedmap_mpi.mapping.kernel._native, sharedmap_mpi.mapping.bottleneck._tabu"
    if _output_of(f"import {modules}") is None:
        return Check("partitioner", "the compiled kernel does not load", _REINSTALL)
    return Check("partitioner", "the compiled kernel")


def _partitioner(name: str) -> Check:
    version = _output_of(f"import {name}, importlib.metadata as m; print(m.version({name!r}))")
    if version is not None:
        return Check("partitioner", f"{name} {version}, for --plain")
    if _version_of(name) is None:  # left out where it has no wheel
        return Check("partitioner", f"{name} is not installed; only --plain would use it")
    return Check("partitioner", f"{name} does not load", f"For --plain: pip install {name}")


def _recorder() -> Check:
    try:
        with tempfile.TemporaryDirectory() as folder:
            install_library(Path(folder))
    except (SharedMapError, OSError) as error:
        return Check("recorder", "cannot be built", f"{str(error).rstrip('.')}.")
    if not is_installed():
        found = "not in the installation, so hosts without a compiler may record nothing"
        return Check("recorder", found, _REINSTALL)
    return Check("recorder", "installed, for `sharedmap profile` and first runs")


def _rank_helper() -> Check:
    try:
        if capture([*helper_call("--exec"), "/bin/sh", "-c", ":"], os.environ, _SECONDS).returncode:
            raise OSError(0, "it fails")
    except OSError as error:
        found = f"{RANK_HELPER} cannot run ({error.strerror}), so some jobs cannot be placed"
        return Check("rank helper", found, _REINSTALL)
    return Check("rank helper", "installed")


def machine_checks(machine: Machine) -> list[Check]:
    """The machine's own notes. Those that end in advice are split into finding and fix."""
    checks = []
    for note in machine.notes:
        found, _, advice = note.partition(". ")
        if "--node" in advice:
            found, advice = f"{found}. The wrapper asks the hosts; `rankfile` needs --node", ""
        checks.append(Check("topology", found.rstrip("."), advice or None))
    for warning in machine.warnings:
        found, _, advice = warning.partition(". ")
        checks.append(Check("topology", found.rstrip("."), advice or "Check the hosts."))
    return checks
