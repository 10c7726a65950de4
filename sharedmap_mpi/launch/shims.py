"""Writing out the shims, the modulefile and the job templates that ship in the package."""

from __future__ import annotations

import os
import shutil
import sys
from pathlib import Path

from ..errors import InputError
from ..files import replacing
from .detect import is_shim

_SOURCE = Path(__file__).with_name("site")
_WRAPPER = "sharedmap-mpirun"


def write_shims(folder: Path) -> list[Path]:
    """Fill `folder` and return what was written. Shims are renewed; edited files are left alone."""
    sources = {folder / path.relative_to(_SOURCE): path for path in sorted(_SOURCE.glob("*/*"))}
    shims = [target for target in sources if target.parent.name == "bin"]
    if real := next((path for path in shims if path.exists() and not is_shim(str(path))), None):
        raise InputError("a shim would replace this program. Choose an empty folder.", real)
    wanted = [target for target in sources if target in shims or not target.exists()]
    try:
        for target in wanted:
            target.parent.mkdir(parents=True, exist_ok=True)
            with replacing(target) as file:
                file.write(sources[target].read_bytes())
            if target in shims:
                target.chmod(0o755)
        return wanted + _link_wrapper(folder / "bin" / _WRAPPER)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}. Choose another.", folder) from None


def _link_wrapper(link: Path) -> list[Path]:
    """Let the shims find the wrapper of this installation, whatever a job's PATH is."""
    beside_us = os.path.dirname(os.path.realpath(sys.argv[0]))
    wrapper = shutil.which(_WRAPPER, path=beside_us) or shutil.which(_WRAPPER)
    if wrapper is None or (link.exists() and not link.is_symlink()):
        return []
    target = os.path.realpath(wrapper)
    link.unlink(missing_ok=True)
    link.symlink_to(target)
    return [link]
