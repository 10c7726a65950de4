"""Table cells as spreadsheets write them: quoted, with decimal commas or grouped digits."""

from __future__ import annotations

import csv
import re

from .scan import NUMBER

# The characters that may group digits, whatever the decimal mark.
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_SPELLINGS = {
    mark: re.compile(
        rf"([+-]?(?:[1-9][0-9]{{0,2}}(?:[{other}{_SPACERS}][0-9]{{3}})+|[0-9]*))"
        rf"(?:[{mark}]([0-9]+))?((?<=[0-9])[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_NOT_FINITE = re.compile("[+-]?(nan|inf|infinity)", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def split_cells(text: str, delimiter: str | None) -> list[str]:
    """Split one line. With no delimiter, any white space separates."""
    if '"' not in text:
        return list(map(str.strip, text.split(delimiter)))
    if delimiter is None:
        return [inside or bare for inside, bare in _WORD.findall(text)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def parsings(cell: str) -> dict[str, str]:
    """Return the number in `cell`, in plain spelling, for each decimal mark that fits it."""
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(cell):
            whole, fraction, exponent = match.groups("")
            plain = re.sub("[^-0-9]", "", whole) + (fraction and f".{fraction}") + exponent
            if NUMBER.fullmatch(plain):
                found[mark] = plain
    return found or ({".": cell} if NUMBER.fullmatch(cell) else {})


def is_number(cell: str) -> bool:
    """True if `cell` is a number. NaN and infinity count, since they are not labels."""
    return bool(NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell) or parsings(cell))


def counts_up(cells: list[str]) -> bool:
    """Whether `cells` are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def is_numbering(cells: list[str]) -> bool:
    """Whether `cells` count up, in any order."""
    return counts_up(sorted(cells, key=lambda cell: (len(cell), cell)))
