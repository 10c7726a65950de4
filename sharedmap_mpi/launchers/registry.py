"""The launchers, targets and library methods that this folder's modules define."""

from __future__ import annotations

import functools
import importlib
import os
from collections.abc import Iterator

from ..errors import NotPlaced
from .launcher import Command, Launcher, LibraryMethod, Method, Target

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeVar

    Kind = TypeVar("Kind")


def targets() -> dict[str, type[Target]]:
    """What `sharedmap rankfile` writes for, by name."""
    return {t.name: t for t in _named(Target) if t.command_line is not Target.command_line}


def launchers() -> dict[str, type[Launcher]]:
    return {kind.name: kind for kind in _named(Launcher)}


def library_methods() -> list[type[LibraryMethod]]:
    return _named(LibraryMethod)


def method_for(command: Command, library: str | None) -> Method:
    """The way to place a job: by its MPI library, which `library` may name, else its launcher."""
    for kind in library_methods():
        if kind.fits(command, named=kind.name == library):
            return kind()
    if not command.launcher.has_method:
        raise NotPlaced("unsupported-launcher", command.launcher.no_method)
    return command.launcher


def with_command(word: str) -> list[type[Launcher]]:
    """The launchers that a command may be, going by its name."""
    name = os.path.basename(word)
    return [kind for kind in launchers().values() if kind.has_command(name)]


def _named(base: type[Kind]) -> list[type[Kind]]:
    _load_modules()
    found = {kind for kind in _descendants(base) if "name" in vars(kind)}
    return sorted(found, key=lambda kind: str(vars(kind)["name"]))


def _descendants(base: type[Kind]) -> Iterator[type[Kind]]:
    for kind in base.__subclasses__():
        yield kind
        yield from _descendants(kind)


@functools.cache
def _load_modules() -> None:
    for file in os.listdir(os.path.dirname(__file__)):
        name, suffix = os.path.splitext(file)
        if suffix == ".py" and name.isidentifier() and not name.startswith("_"):
            importlib.import_module(f".{name}", __package__)
