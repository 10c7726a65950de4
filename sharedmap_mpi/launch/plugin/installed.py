"""Finding the plugin's line in Slurm's configuration, and what keeps it from working."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import InputError
from ...files import read_text
from ...processes import capture
from .build import LIBRARY

_MODES = ("on", "off", "record")
_CONFIGURATIONS = (
    "/etc/slurm/slurm.conf",
    "/etc/slurm-llnl/slurm.conf",
    "/run/slurm/conf/slurm.conf",
)
_SECONDS = 20
_MOST_INCLUDES = 5  # in depth; a file may include itself
_REBUILD = "Run `sharedmap plugin build` again, and use the line that it prints."


@dataclass(frozen=True)
class PluginLine:
    where: str  # the file and the line's number
    is_optional: bool
    library: str
    arguments: dict[str, str]

    @property
    def default(self) -> str:
        return self.arguments.get("default", "record")


def plugstack_file(srun: str) -> str | None:
    """The file from which srun loads plugins. None if this host has no slurm.conf."""
    beside = os.path.join(
        os.path.dirname(os.path.dirname(os.path.realpath(srun))), "etc/slurm.conf"
    )
    named = os.environ.get("SLURM_CONF")
    path = next(filter(os.path.isfile, [named] if named else [beside, *_CONFIGURATIONS]), None)
    if path is None:
        return None
    given = re.findall(r"(?im)^\s*PlugStackConfig\s*=\s*([^\s#]+)", _text_of(path))
    return os.path.join(os.path.dirname(path), given[-1] if given else "plugstack.conf")


def plugin_lines(path: str, depth: int = 0) -> Iterator[PluginLine]:
    """The lines that load our plugin, in a plugstack.conf and the files that it includes."""
    for number, line in enumerate(_text_of(path).splitlines(), 1):
        kind, file, *words = *line.partition("#")[0].split(), "", ""
        if kind == "include" and depth < _MOST_INCLUDES:
            for included in sorted(glob.glob(os.path.join(os.path.dirname(path), file))):
                yield from plugin_lines(included, depth + 1)
        elif os.path.basename(file) == LIBRARY:
            arguments = dict(word.partition("=")[::2] for word in words if word)
            yield PluginLine(f"{path}:{number}", kind == "optional", file, arguments)


def faults_of(line: PluginLine, srun: str) -> Iterator[tuple[str, str]]:
    """What is wrong with an installed plugin, each with its fix."""
    wrapper, default = line.arguments.get("wrapper", ""), line.default
    if not line.is_optional:
        yield "its line is not optional, so losing the file would stop all jobs", _REBUILD
    if default not in _MODES:
        yield f"default={default} is taken as off", "Write default=on, off or record."
    for word in sorted(line.arguments.keys() - {"wrapper", "default"}):
        yield f"{word} in its line has no meaning", "Only wrapper= and default= are read."
    if os.path.isabs(line.library) and not os.path.isfile(line.library):
        yield f"{line.library} is missing, so steps run bare", _REBUILD
    elif "--sharedmap" not in capture([srun, "--help"], os.environ, _SECONDS).stdout:
        yield f"srun does not load {line.library}, as after an upgrade of Slurm", _REBUILD
    if failure := _failure_of(wrapper):
        yield f"its wrapper does not work ({failure}), so steps run bare", _REBUILD


def _failure_of(wrapper: str) -> str | None:
    if not os.path.isabs(wrapper):
        return "wrapper= gives no absolute path"
    try:
        done = capture([wrapper, "--check"], os.environ, _SECONDS)
    except OSError as error:
        return f"{wrapper}: {error.strerror}"
    if done.stdout.startswith("sharedmap ") and not done.returncode:
        return None
    return done.stderr.strip().rpartition("\n")[2] or f"{wrapper} gives no answer"


def _text_of(path: str) -> str:
    try:
        return read_text(path) if os.path.isfile(path) else ""
    except InputError:
        return ""
