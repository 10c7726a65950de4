"""The rank-to-rank table of Intel's Application Performance Snapshot: `aps-report -x`."""

from __future__ import annotations

import re

from ..formats.profile import Profile
from ..formats.source import Line, Source, excerpt
from .tally import Tally

_HEADER = re.compile(rb"(?im)^[ \t|]*Rank[ \t]*(-->|<->)[ \t]*Rank\b.*Volume.*")
_VOLUME = re.compile(r"volume\(([kmg]?)b\)")
_ROW = re.compile(r"[\s|]*([0-9]{1,9})\s*(?:-->|<->)\s*([0-9]{1,9})\s(.*)")
_NUMBER = re.compile(r"[0-9]{1,18}(\.[0-9]{0,18})?([eE][+-]?[0-9]{1,2})?")
_HIDDEN = re.compile(r"\[\s*(skipped|filtered)", re.IGNORECASE)
_BYTES = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}  # its MB has 2**20 bytes
_MIN_SHOWN_SHARE = 0.9  # of the total, in a table with hidden lines
_ALL_LINES = "Print all lines with 'aps-report -x -V 0 -T 0 -N 0'."


def is_aps_report(source: Source) -> bool:
    return b"-" in source.text[:8192] and _HEADER.search(source.text, 0, 1 << 16) is not None


def read_aps_report(source: Source) -> Profile:
    source = source.with_text(source.whole_text())
    header = next(line for line in source.lines() if _HEADER.match(line.text.encode()))
    columns = _Columns(source, header)
    tally, hidden = Tally(), False
    for line in source.lines(header):
        text = line.content.strip("| \t")
        if row := _ROW.fullmatch(line.content):
            volume, messages = columns.amounts(row[3], line)
            sender, receiver = int(row[1]), int(row[2])
            if "<->" in header.text:  # older versions add up both directions
                tally.add(receiver, sender, volume // 2, messages // 2)
                volume, messages = volume - volume // 2, messages - messages // 2
            tally.add(sender, receiver, volume, messages)
        elif text.upper().startswith("TOTAL"):
            _check_total(source, tally, columns.amounts(text[5:], line)[0], hidden, line)
            size = max([source.hints.ranks or 0, *(max(pair) + 1 for pair in tally.pairs)])
            return tally.profile(size, source.path, source.notes)
        elif _HIDDEN.search(text):
            hidden = True
        elif text.strip("-=+| "):
            raise source.error(
                f"{excerpt(text)} is not a row of the table. Correct it.", line.number
            )
    raise source.error(f"the table is cut off before its TOTAL. {_ALL_LINES}")


class _Columns:
    def __init__(self, source: Source, header: Line) -> None:
        self._source = source
        self._names = re.sub(r"\s+\(", "(", header.content.lower()).strip("| \t").split()
        del self._names[: next((i for i, name in enumerate(self._names) if "(" in name), 0)]
        units = [_VOLUME.fullmatch(name) for name in self._names]
        if not any(units):
            raise source.error("the table has no column 'Volume(MB)'.", header.number)
        self._volume, unit = next((i, unit[1]) for i, unit in enumerate(units) if unit)
        self._scale = _BYTES[unit]

    def amounts(self, text: str, line: Line) -> tuple[int, int]:
        """The bytes and the messages in the numbers of a row."""
        cells = text.replace("|", " ").split()
        if len(cells) != len(self._names) or not all(map(_NUMBER.fullmatch, cells)):
            raise self._source.error(
                f"expected {len(self._names)} numbers, as in the header, but found "
                f"{excerpt(' '.join(cells))}. The file is cut off or damaged.",
                line.number,
            )
        messages = dict(zip(self._names, cells, strict=True)).get("transfers", "0")
        return round(float(cells[self._volume]) * self._scale), round(float(messages))


def _check_total(source: Source, tally: Tally, total: int, hidden: bool, line: Line) -> None:
    """Refuse or warn if the rows miss the total: by default aps-report prints only 15 lines."""
    shown = sum(volume for volume, _ in tally.pairs.values()) / total if total else 1
    cause = f"its rows have {shown:.0%} of the total volume. {_ALL_LINES}"
    if hidden and shown < _MIN_SHOWN_SHARE:
        raise source.error(cause, line.number)
    if hidden or abs(shown - 1) > 0.05:
        source.note(cause)
