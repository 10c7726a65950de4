"""Writing out the shims, the modulefile and the job templates that ship in the package."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..files import write_text
from ..messages import quoted
from ..processes import capture
from .detect import is_launcher, is_shim

_SOURCE = Path(__file__).with_name("site")
_PACKAGE = Path(__file__).parent.parent
_COMMANDS = ("sharedmap", "sharedmap-mpirun")
_USUAL = ("mpirun", "mpiexec", "srun")
# A shim with nothing behind it misleads scripts that look for a launcher.
_IF_PRESENT = ("aprun", "flux", "ibrun", "prterun")


def write_shims(folder: Path, launchers: Sequence[str] | None = None) -> list[Path]:
    """Fill `folder` and return what was written. Shims are renewed; edited files are left alone."""
    if ":" in str(folder):
        raise InputError("PATH cannot hold a folder with a colon. Choose another.", folder)
    names = launchers or [*_USUAL, *filter(shutil.which, _IF_PRESENT)]
    for name in names:
        if "/" in name or not (name in _IF_PRESENT or is_launcher(name)):
            known = ", ".join(_USUAL + _IF_PRESENT)
            raise InputError(f"{quoted(name)} is not the name of a launcher. Use {known}.")
    try:
        shims = [folder / "bin" / name for name in names]
        if real := next((path for path in shims if path.exists() and not is_shim(str(path))), None):
            raise InputError("a shim would replace this program. Choose an empty folder.", real)
        # A shim of an earlier call may name an interpreter that is gone.
        shims += [path for path in sorted(folder.glob("bin/*")) if is_shim(str(path))]
        texts = dict.fromkeys(shims, _shim_text())
        texts |= {path: text for path, text in _templates(folder).items() if not path.exists()}
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, text)
            if path in shims:
                path.chmod(0o755)
        return [*texts, *filter(_link_command, (folder / "bin" / name for name in _COMMANDS))]
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}. Choose another.", folder) from None


def _shim_text() -> str:
    text = (_SOURCE / "bin/mpirun").read_text()
    if stands_alone():
        for name, path in (("python", sys.executable), ("package", str(_PACKAGE))):
            text = text.replace(f"_{name}=\n", f"_{name}={shlex.quote(path)}\n")
    return text


def stands_alone() -> bool:
    """Whether the interpreter finds this package without PYTHONPATH, which Spack's does not."""
    code = "import numpy, sharedmap_mpi; print(sharedmap_mpi.__path__[0])"
    done = capture([sys.executable, "-I", "-c", code], os.environ, 60)
    return done.returncode == 0 and Path(done.stdout.strip()).samefile(_PACKAGE)


def _templates(folder: Path) -> dict[Path, str]:
    """With `folder` written in, so that they can be copied elsewhere."""
    escaped = re.sub(r"[^\w/.-]", r"\\\g<0>", str(folder))  # one word in both Tcl and the shell
    texts = {}
    for path in sorted([*_SOURCE.glob("modulefiles/*"), *_SOURCE.glob("jobs/*")]):
        text = re.sub(r"(?m)(?<=^set root ).*", lambda _: escaped, path.read_text())
        texts[folder / path.relative_to(_SOURCE)] = text.replace("~/sharedmap", escaped)
    return texts


def _link_command(link: Path) -> bool:
    """Put a command of this installation beside the shims, so that one folder on PATH will do."""
    beside_us = os.path.dirname(os.path.realpath(sys.argv[0]))
    command = shutil.which(link.name, path=beside_us) or shutil.which(link.name)
    if command is None or (link.exists() and not link.is_symlink()):
        return False
    target = os.path.realpath(command)
    link.unlink(missing_ok=True)
    link.symlink_to(target)
    return True
