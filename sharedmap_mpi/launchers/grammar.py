"""How each launcher spells its options, and so where they end and the program begins."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence

from ..errors import NotPlaced
from .command import Option, Section


class Grammar:
    """Options with one or two dashes and their values in the next words, as mpirun takes them.

    `table` maps each role to its spellings, with one `=` for each value: `{"ranks": "n= np="}`.
    With `abbreviations`, the unambiguous start of a name stands for it.
    """

    def __init__(self, table: Mapping[str, str], *, abbreviations: bool = False) -> None:
        self._options = {
            spelling.rstrip("="): (role, spelling.count("="))
            for role, spellings in table.items()
            for spelling in spellings.split()
        }
        self._abbreviations = abbreviations

    @property
    def names(self) -> frozenset[str]:
        """The options that it knows, without their dashes."""
        return frozenset(self._options)

    def extract(self, words: list[str], flags: Mapping[str, int]) -> tuple[list[str], list[str]]:
        """Take `flags`, each with its number of values, out of the options before the program.

        Return them and the other words. A name that the launcher knows too stays the launcher's.
        """
        taken, kept, rest = [], [], list(words)
        while rest and rest[0].startswith("-") and rest[0] != "--":
            flag, equals, _ = rest[0].partition("=")
            if flag in flags and flag.lstrip("-") not in self._options:
                used = 1 if equals else 1 + flags[flag]
                taken += rest[:used]
            else:
                try:
                    used = self.read(rest)[1]
                except NotPlaced:
                    break
                kept += rest[:used]
            del rest[:used]
        return taken, kept + rest

    def sections(self, words: Sequence[str]) -> list[Section]:
        """Split the arguments of a launcher at each `:` that follows a program."""
        sections, rest = [], list(words)
        while rest:
            options: list[Option] = []
            while rest and rest[0].startswith("-"):
                found, used = self.read(rest)
                options += found
                del rest[:used]
                if found[0].words == ("--",):
                    break
            end = rest.index(":") if ":" in rest else len(rest)
            sections.append(Section(tuple(options), tuple(rest[:end])))
            del rest[: end + 1]
        return sections

    def read(self, words: Sequence[str]) -> tuple[list[Option], int]:
        """Read the option at the start of `words`. Return what it holds and the words it took."""
        if words[0] == "--":
            return [Option(("--",))], 1
        name, equals, attached = words[0].lstrip("-").partition("=")
        role, count = self._look_up(name) or ("", 1 if equals else _guess_value_count(words))
        values = [attached] if equals else []
        if role == "export" and "=" in "".join([*values, *words[1:2]][:1]):
            count = 1  # NAME=VALUE in one word
        used = 1 + max(count - len(values), 0)
        if used > len(words):
            raise NotPlaced("unclear-command", f"{words[0]} lacks its value")
        return [Option(tuple(words[:used]), role, (*values, *words[1:used]))], used

    def _look_up(self, name: str) -> tuple[str, int] | None:
        if name in self._options or not self._abbreviations:
            return self._options.get(name)
        meanings = {meaning for full, meaning in self._options.items() if full.startswith(name)}
        return meanings.pop() if len(meanings) == 1 else None


class GetoptGrammar(Grammar):
    """The same, but one dash starts a run of letters, as in `-lu` and `-n4`.

    The letters in `optional` take the rest of their word as a value, and never the next word.
    """

    def __init__(self, table: Mapping[str, str], optional: str) -> None:
        super().__init__(table, abbreviations=True)
        self._optional = optional

    def read(self, words: Sequence[str]) -> tuple[list[Option], int]:
        if words[0].startswith("--"):
            return super().read(words)
        letter, rest = words[0][1:2], words[0][2:]
        if letter not in self._options:
            raise NotPlaced("unclear-command", f"the launcher option {words[0]} is not known")
        role, count = self._options[letter]
        if not rest:
            return super().read(words)
        if count or letter in self._optional:
            return [Option((words[0],), role, (rest,))], 1
        others, used = self.read([f"-{rest}", *words[1:]])
        return [Option((f"-{letter}",), role), *others], used


def _guess_value_count(words: Sequence[str]) -> int:
    """Tell whether an unknown option has a value, from which of the next words are programs."""
    following = words[1:3]
    if len(following) < 2 or following[0].startswith("-"):
        return 0
    first_runs, second_runs = (shutil.which(word) is not None for word in following)
    option_follows = following[1].startswith("-")
    if first_runs and not second_runs and not option_follows:
        return 0
    if not first_runs and (second_runs or option_follows):
        return 1
    if first_runs and option_follows and not any(map(shutil.which, words[3:])):
        return 0
    raise NotPlaced(
        "unclear-command",
        f"the option {words[0]} is not known, so {words[1]!r} may be its value or the program",
        "Put the option before another one, or join its value with =.",
    )
