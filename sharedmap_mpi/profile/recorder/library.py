"""Building the recorder (the C sources in native/) and loading it into a program."""

from __future__ import annotations

import contextlib
import hashlib
import os
import platform
import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from ...errors import SharedMapError
from ...files import replacing
from ...processes import capture
from ..folders import LIBRARIES, cache_folder, cache_root

LIBRARY_NAME = "sharedmap-recorder.so"
_SOURCES = Path(__file__).with_name("native")
# The last two may be wrappers that add their MPI. --as-needed drops it again.
_COMPILERS = ("gcc", "clang", "cc", "mpicc")
_FLAGS = (
    *("-std=gnu11", "-O2", "-shared", "-fPIC", "-s", "-fno-stack-protector"),
    *("-Wl,--as-needed", "-Wl,-z,nodelete"),
)
_PROCESSORS = ("x86_64", "aarch64", "ppc64le")
_BUILD_SECONDS = 120

# Runs on each rank's host, with the library as $1 and the program after it. Only there is the
# rank's own LD_PRELOAD known, and whether the library loads without a complaint. The first
# library starts last, when all others are ready. AddressSanitizer would abort a program in which
# it is not the first, and launchers also look for programs in the working directory. The
# recorder fills in SHAREDMAP_SLOT; see usage.c.
_PRELOAD = (
    'if [ -r "$1" ] && [ -z "$(LD_PRELOAD="$1" /bin/sh -c : 2>&1 || echo no)" ]; then '
    'export SHAREDMAP_SLOT= LD_PRELOAD="$1${LD_PRELOAD:+:$LD_PRELOAD}" '
    'ASAN_OPTIONS="verify_asan_link_order=0${ASAN_OPTIONS:+:$ASAN_OPTIONS}"; fi; shift; '
    'command -v "$1" >/dev/null || [ ! -f "./$1" ] || exec "./$@"; exec "$@"'
)


def preload_prefix(library: Path, *, in_container: bool = False) -> list[str]:
    """The words to put before a program so that it runs with the recorder, or else without."""
    # dash drops exported functions such as `module`. With -p, bash reads no start-up file.
    has_bash = not in_container and os.path.exists("/bin/bash")
    shell = ["/bin/bash", "-p"] if has_bash else ["/bin/sh"]
    return [*shell, "-c", _PRELOAD, "sharedmap", str(library)]


def check_other_preload(libraries: str, environment: Mapping[str, str]) -> None:
    """The prefix's shell gets the ranks' own LD_PRELOAD, which may load only into their program."""
    with contextlib.suppress(OSError):
        trial = capture(["/bin/sh", "-c", ":"], {**environment, "LD_PRELOAD": libraries}, 10)
        if trial.returncode:
            raise SharedMapError(
                f"the recorder is loaded by a shell, which fails with LD_PRELOAD={libraries}. "
                "Add that to $LD_PRELOAD in a script that starts the program"
            )


def install_library(folder: Path) -> Path:
    """Put the recorder into `folder`: the installed one, or else one compiled here once."""
    if not _is_supported():
        raise SharedMapError(f"the recorder needs 64-bit Linux on {', '.join(_PROCESSORS)}")
    library, build = folder / LIBRARY_NAME, _build_name()
    try:
        if code := _shipped(build) or _cached(build):
            library.write_bytes(code)
        else:
            _compile(library)
            _keep(build, library.read_bytes())
    except OSError as error:
        raise SharedMapError(f"cannot put the recorder in {folder}: {error.strerror}") from None
    return library


def build_for_install(folder: Path) -> None:
    """Compile the recorder into the installation's native/, so that jobs need no compiler."""
    for old in folder.glob("built-*.so"):
        old.unlink()
    if _is_supported():
        folder.mkdir(parents=True, exist_ok=True)
        _compile(folder / f"built-{_build_name()}.so", os.environ.get("CC", ""))


def is_installed() -> bool:
    """True if the installation holds a recorder for this host."""
    return _shipped(_build_name()) is not None


def _is_supported() -> bool:
    return sys.platform == "linux" and sys.maxsize > 2**32 and platform.machine() in _PROCESSORS


def cached_libraries() -> list[Path]:
    return list((cache_root() / LIBRARIES).glob("*.so"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _build_name() -> str:
    """One home may serve hosts of several kinds, and several releases of this package."""
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]")))
    system = repr((platform.machine(), platform.libc_ver()[0], _FLAGS))
    return _digest(sources + system.encode())


def _shipped(build: str) -> bytes | None:
    path = _SOURCES / f"built-{build}.so"
    return path.read_bytes() if path.exists() else None


def _cached(build: str) -> bytes | None:
    """A damaged library would crash the job, so each is named after its checksum."""
    with contextlib.suppress(SharedMapError, OSError):
        for path in cache_folder(LIBRARIES).glob(f"{build}-*.so"):
            code = path.read_bytes()
            if path.stem == f"{build}-{_digest(code)}":
                return code
    return None


def _keep(build: str, code: bytes) -> None:
    with contextlib.suppress(SharedMapError):
        path = cache_folder(LIBRARIES) / f"{build}-{_digest(code)}.so"
        with replacing(path) as file:
            file.write(code)


def _compile(library: Path, last_choice: str = "") -> None:
    failures = []
    sources = [str(path) for path in sorted(_SOURCES.glob("*.c"))]
    for compiler in filter(shutil.which, (*_COMPILERS, *last_choice.split()[:1])):
        failure = _failure_of([compiler, *_FLAGS, "-o", str(library), *sources])
        if failure is None:
            return
        failures.append(f"{compiler} could not build the recorder ({failure})")
    cause = failures[0] if failures else f"none of {shlex.join(_COMPILERS)} is on PATH"
    raise SharedMapError(f"{cause}. Install sharedmap again, with gcc or clang on PATH")


def _failure_of(command: list[str]) -> str | None:
    try:
        done = capture(command, os.environ, _BUILD_SECONDS)
    except OSError as error:
        return type(error).__name__
    lines = done.stderr.splitlines() or [f"status {done.returncode}"]
    return next((line for line in lines if "error" in line), lines[0]) if done.returncode else None
