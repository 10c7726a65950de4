"""`Program`: all that the rules ask about what one part of a command runs."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

from .checksums import checksum, checksums
from .files import ELF, MOST_WORDS, RankContext, is_container_runtime, script_text, start_of
from .mpi_libraries import mpi_libraries
from .spawning import may_spawn

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .identity import Identity

_PT_INTERP = 3
_ASSIGNMENT = re.compile(r"[A-Z_][A-Z0-9_]*=")


@dataclass(frozen=True)
class Program:
    """A program with its arguments, as the launcher will find it. Facts are found on first use."""

    words: tuple[str, ...]
    context: RankContext

    @cached_property
    def path(self) -> str | None:
        """The file that the launcher starts, if this host has it."""
        return self.context.find(self.words[0])

    @cached_property
    def inner_context(self) -> RankContext:
        """The context with the variables that the words set, as in `env A=1 ./app`."""
        given = (w.partition("=")[::2] for w in self.words[:MOST_WORDS] if _ASSIGNMENT.match(w))
        return replace(self.context, environment={**self.context.environment, **dict(given)})

    @cached_property
    def is_runnable(self) -> bool:
        """False if the file is missing, lacks the run bit, or is a script without `#!`."""
        if self.path is None or not os.access(self.path, os.X_OK):
            return False
        return script_text(self.path)[:2] in ("", "#!")

    @cached_property
    def is_static(self) -> bool:
        """True for a 64-bit program that names no loader, and so ignores LD_PRELOAD."""
        start = start_of(self.path or "", 4096)
        if not start.startswith(ELF + b"\2"):
            return False
        try:
            table, size, entries = struct.unpack_from("=Q14xHH", start, 32)
            kinds = [struct.unpack_from("=I", start, table + i * size) for i in range(entries)]
        except (struct.error, OverflowError):
            return False
        return (_PT_INTERP,) not in kinds

    @property
    def enters_container(self) -> bool:
        return any(map(is_container_runtime, self.words))

    @cached_property
    def scripts(self) -> dict[str, str]:
        """The text of each word that names a text file."""
        first, *others = self.words[:MOST_WORDS]
        paths = {**{word: self.inner_context.find(word) for word in others}, first: self.path}
        return {word: text for word, path in paths.items() if (text := script_text(path))}

    @cached_property
    def checksums(self) -> list[str]:
        return checksums(self.words, self.context, self._checksum_of)

    @cached_property
    def identity(self) -> Identity:
        from .identity import identify  # a command that is left alone need not load it

        return identify(self.words, self.inner_context)

    @cached_property
    def build(self) -> list[str]:
        """The checksums of its code, with that behind shell scripts, and without those."""
        return [self._checksum_of(path) for path in self.identity.code]

    @cached_property
    def _checksum_of(self) -> Callable[[str], str]:
        return cache(checksum)

    @cached_property
    def libraries(self) -> tuple[str, ...]:
        """The MPI libraries that it will load. Empty if that cannot be told."""
        return mpi_libraries(self.words, self.inner_context)

    @cached_property
    def may_spawn(self) -> bool:
        return may_spawn(self.words, self.inner_context)
