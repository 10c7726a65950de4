"""Delimited text: finds the delimiter, the header and the decimal mark, and reads the numbers."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ._loops import spaced
from .cells import is_number, is_numbering, parsings, split_cells
from .scan import NUMBER, Rows, number_error, only_digits_and, scan
from .source import Line, Source, count_of, excerpt, without_comment

_SAMPLE_LINES = 100
_SAMPLE_BYTES = 100_000
_DELIMITERS = ("|", ";", "\t", ",", None, ":")  # in order of preference; None is any white space
_STARTS_WITH_NUMBERS = re.compile(r"\s*-?[0-9.]+[\s,;|]+-?[0-9.]+(?![^\s,;|])")
_NOTES = re.compile("(note|comment|remark)s?", re.IGNORECASE)
_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of equal length. Columns that are empty throughout do not count."""

    source: Source
    delimiter: str | None
    first_line: Line
    used: list[int]  # the positions on a line of the columns that count
    sample: list[list[str]]  # the first rows
    header: list[str] | None  # one cell short if a column of labels has no heading
    captions: list[list[str]]  # all that may name the columns, comments too, nearest first
    line_above: str  # which may name the columns, though it does not fit them
    decimal: str | None
    zero_filled: int  # in rows of at least this many cells, those that are empty count as 0

    @property
    def width(self) -> int:
        return len(self.used)

    @property
    def is_plain(self) -> bool:
        """Whether no column is skipped, and a point can only be a decimal mark."""
        whole = all(self.source.text.find(mark, self.first_line.start) < 0 for mark in b".eE")
        return self.used[-1] + 1 == self.width and (self._mark == "." or whole)

    def numbers(self, columns: Sequence[int]) -> Iterator[Rows]:
        """The values in `columns`, many rows at a time."""

        def parse(piece: bytes, first_line: int) -> Rows:
            if rows := self._scan_plain(piece, first_line):
                return Rows(rows.values[:, columns], rows.lines)
            return self._scan_cells(piece, first_line, columns)

        return self.source.map_pieces(parse, self.first_line.start)

    def labels(self, column: int = 0) -> list[str]:
        """One cell of every row."""
        pieces = self.source.pieces(self.first_line.start)
        return [row[column] for line, piece in pieces for _, row in self._rows(piece, line) if row]

    def _scan_plain(self, piece: bytes, first_line: int) -> Rows | None:
        """Scan text that holds only full rows of plain numbers. This is the fast path."""
        delimiter = self.delimiter or " "
        if not only_digits_and(piece, delimiter):
            if self.delimiter and b" " in piece:
                piece = piece.replace(f"{delimiter} ".encode(), delimiter.encode())
            allowed = "0123456789eE+-\n" + self._mark + (self.delimiter or " \t")
            if piece.translate(None, allowed.encode()):
                return None
        try:
            block = scan(self.source, spaced(piece, delimiter).replace(b",", b"."), first_line)
        except InputError:
            return None
        lines = block.lines[block.counts > 0]
        if np.any(block.counts[block.counts > 0] != self.width) or (
            self.delimiter and count_of(piece, delimiter) != len(lines) * (self.width - 1)
        ):
            return None
        return Rows(block.values.reshape(-1, self.width), lines)

    def _scan_cells(self, piece: bytes, first_line: int, columns: Sequence[int]) -> Rows:
        plain = [
            self._plain_row(row, columns, line) if row else ""
            for line, row in self._rows(piece, first_line)
        ]
        block = scan(self.source, "\n".join(plain).encode(), first_line)
        return Rows(block.values.reshape(-1, len(columns)), block.lines[block.counts > 0])

    def _rows(self, piece: bytes, first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Each line's cells; none for a blank line or a repeated header."""
        width = self.width
        for line, text in enumerate(piece.decode().split("\n"), first_line):
            cells = _fill(split_cells(without_comment(text), self.delimiter), self.zero_filled)
            full = len(cells) == width == self.used[-1] + 1
            row = cells if full else _pick(cells, self.used)
            if not any(cells) or row == self.header:
                yield line, []
            elif not full and (len(row) < width or _filled(row) < _filled(cells)):
                raise self.source.error(_misfit(text, cells, self.used), line)
            else:
                yield line, row

    @property
    def _mark(self) -> str:
        """The decimal mark, if it is known or implied."""
        return self.decimal or ("" if self.delimiter == ";" else ".")

    def _plain_row(self, row: list[str], columns: Sequence[int], line: int) -> str:
        cells = [row[column] for column in columns]
        if all(cells) and "".join(cells).encode().isdigit():
            return " ".join(cells)
        return " ".join([self._plain_number(row[column], column, line) for column in columns])

    def _plain_number(self, cell: str, column: int, line: int) -> str:
        if self._mark == "." and NUMBER.fullmatch(cell):
            return cell
        found = parsings(cell)
        meanings = set(found.values())
        if len(meanings) == 1:
            return meanings.pop()
        if found and self.decimal:
            return found[self.decimal]
        if found:
            cause = (
                f"{excerpt(cell)} may be {found['.']} or {found[',']}. "
                "Give --decimal point for the first, or --decimal comma for the second."
            )
        elif cell:
            cause = str(number_error(cell))
        else:
            cause = f"column {self.used[column] + 1} is empty. Write 0 where there is no traffic."
        raise self.source.error(cause, line)


def _misfit(text: str, cells: list[str], used: list[int]) -> str:
    """Say why a line does not fit the table."""
    if text.count('"') % 2:
        return "a quote does not close on this line. Close it, or join the cell's lines."
    extra = [cell for cell in cells[used[-1] + 1 :] if cell]
    if extra and not any(map(is_number, extra)):
        return f"{excerpt(extra[0])} stands after the last column. Put # before a remark."
    return (
        f"expected {len(used)} values, as on other lines, but found {_filled(cells)}. "
        "The file is cut off or damaged."
    )


def find_table(source: Source) -> Table | None:
    """Detect a table in the first lines. None if they hold no rows of numbers."""
    lines = first_lines(source)
    delimiter = _delimiter(lines)
    rows = [split_cells(line.content, delimiter) for line in lines]
    top, zero_filled = _matrix_with_gaps(rows)
    rows[top:] = [_fill(row, zero_filled) for row in rows[top:]]
    one_cell = source.hints.format == "dense" and [len(row) for row in rows] == [1]
    start = 0 if one_cell and any(rows[0]) else _first_data_row(rows)
    if start is None:
        return None
    body = [row for row in rows[start:] if any(row)]
    if delimiter is None and any(rows[start : start + 1]):
        rows[:start] = [_headings_above(line, lines[start]) for line in lines[:start]]
    above = [row for row in rows[:start] if _filled(row) > 1]
    used = _used_columns(body, above[-1] if above else [])
    captions = [_pick(row, used) for row in above if _fits_above(row, len(used))]
    header = captions[-1] if above and _fits_above(above[-1], len(used)) else None
    line_above = source.text[: lines[start].start].rstrip().rpartition(b"\n")[2].decode().lstrip()
    if line_above.startswith(("#", "%")):
        captions.insert(0, _comment_cells(line_above, delimiter, len(used)))
    sample = [_pick(row, used) for row in body]
    decimal = _decimal_mark(source, sample, delimiter)
    return Table(
        source,
        delimiter,
        lines[start],
        used,
        sample,
        header,
        captions[::-1],
        line_above,
        decimal,
        zero_filled,
    )


def _matrix_with_gaps(rows: list[list[str]]) -> tuple[int, int]:
    """The first row and the width of a table whose empty cells surely mean no traffic, else 0, 0.

    It has the same labels along both sides, or else no labels and an empty diagonal. Elsewhere an
    empty cell may be a lost value, and an empty row or column may be mere spacing.
    """
    for top, heading in enumerate(rows[:8], 1):
        labels = list(itertools.takewhile(bool, heading[1:]))
        while labels and (_NOTES.fullmatch(labels[-1]) or _holds_text(rows[top:], len(labels))):
            labels.pop()
        side = [row[0] for row in rows[top : top + len(labels)] if row]
        named = len(set(labels)) == len(labels) > 1 and not all(map(is_number, labels))
        if (named or (len(labels) > 2 and is_numbering(labels))) and side == labels[
            : len(side) or 1
        ]:
            # A gap in the last row alone is what a file that is cut off looks like.
            gaps = any("" in row[1 : len(labels) + 1] for row in rows[top:][: len(side) - 1])
            return top, len(labels) + 1 if gaps else 0
    body = [row for row in rows if any(row)]
    square = len(body) > 2 and all(len(row) == len(body[0]) >= len(body) for row in body)
    return 0, len(body[0]) if square and not any(row[i] for i, row in enumerate(body)) else 0


def _holds_text(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows if len(row) > column]
    return any(cells) and not any(map(is_number, cells))


def _fill(cells: list[str], width: int) -> list[str]:
    if not width or len(cells) < width or not any(cells):
        return cells
    return [cell or "0" for cell in cells[:width]] + cells[width:]


def first_lines(source: Source) -> list[Line]:
    lines: list[Line] = []
    for line in itertools.islice(source.content_lines(), _SAMPLE_LINES):
        if len(lines) >= 8 and line.start - lines[0].start > _SAMPLE_BYTES:
            break
        lines.append(line)
    return lines


def _delimiter(lines: list[Line]) -> str | None:
    """Return the first delimiter that splits most lines cleanly, or else the best one."""
    end_score = {}
    for delimiter in _DELIMITERS:
        if delimiter == "\t" and _tabs_only_align(lines):
            continue
        if delimiter == ":" and any(re.search("[|;,]", line.content) for line in lines[-2:]):
            continue  # colons are then part of labels or times
        rows = [split_cells(line.content[:200], delimiter) for line in lines]
        if 2 * (clean := sum(map(_is_clean, rows))) > len(rows):
            return delimiter
        numbers = sum(is_number(cell) for row in rows if len(row) > 1 for cell in row)
        end_score[delimiter] = (clean, 0) if clean else (0, numbers)
    return max(end_score, key=end_score.__getitem__)


def _is_clean(row: list[str]) -> bool:
    others = [cell for cell in row if not is_number(cell)]
    return len(row) - len(others) > 1 and all(
        any(map(str.isalpha, cell)) for cell in others if cell
    )


def _tabs_only_align(lines: list[Line]) -> bool:
    """Whether rows have several tabs between columns, and not all of them as many."""
    rows = [line.content for line in lines if _STARTS_WITH_NUMBERS.match(line.content)]
    return len({row.rstrip().count("\t") for row in rows}) > 1 and any("\t\t" in r for r in rows)


def _first_data_row(rows: list[list[str]]) -> int | None:
    """Skip titles and headers, but never a row of numbers that merely has a fault."""
    shapes = [tuple(is_number(cell) for cell in row if cell) for row in rows]
    numeric = Counter(shape for shape in shapes if sum(shape) > 1)
    if not numeric:
        return None
    usual = max(numeric, key=lambda shape: (numeric[shape], len(shape)))
    start = next(i for i, row in enumerate(rows) if _is_data(row, shapes[i], usual))
    top, body = rows[start], list(filter(None, shapes[start:]))
    if len(body) - 1 <= len(top) == len(usual) - 1 and is_numbering(top):
        return start + 1  # rank numbers as headings, with none above the column of labels
    prose = sum(shape != usual and 2 * sum(shape) < len(shape) for shape in body)
    return None if prose > max(len(body) / 2, 2) or 5 * sum(usual) < len(usual) else start


def _is_data(row: list[str], shape: tuple[bool, ...], usual: tuple[bool, ...]) -> bool:
    """True if `row` holds data. A shape says which of a row's non-empty cells are numbers."""
    if shape in (usual, (*usual, False)) or _STARTS_WITH_NUMBERS.match(" ".join(row)):
        return True
    as_wide = len(shape) > 1 and len(usual) in (len(shape), len(row))
    return as_wide and 2 * sum(shape) >= len(shape)


def _used_columns(body: list[list[str]], heading: list[str]) -> list[int]:
    length = Counter(map(len, body)).most_common(1)[0][0]
    rows = [*body, heading] if len(heading) == length else body
    return [i for i in range(length) if any(row[i] for row in rows if i < len(row))]


def _pick(cells: list[str], used: list[int]) -> list[str]:
    return [cells[i] for i in used if i < len(cells)]


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _fits_above(row: list[str], width: int) -> bool:
    return width - 1 <= _filled(row) <= width


def _comment_cells(text: str, delimiter: str | None, width: int) -> list[str]:
    """The cells of a comment such as `# src dst bytes`."""
    text = text.lstrip("#% ")
    return (
        split_cells(text, delimiter) if delimiter and delimiter in text else _headings(text, width)
    )


def _headings_above(line: Line, row: Line) -> list[str]:
    """Split a header. One that starts right of the first column has no heading for it."""
    cells, indent = split_cells(row.content, None), len(line.text) - len(line.text.lstrip())
    if indent > row.text.find(cells[0]) + len(cells[0]):
        return _headings(line.content, len(cells) - 1)
    return _headings(line.content, len(cells))


def _headings(text: str, width: int) -> list[str]:
    """Split `text` into headings, which may have several words if wider gaps separate them."""
    words, spaced = split_cells(text, None), re.split(r"\s{2,}|\t", text.strip())
    return spaced if len(words) > width and width - 1 <= len(spaced) <= width > 2 else words


def _decimal_mark(source: Source, sample: list[list[str]], delimiter: str | None) -> str | None:
    """Return the user's decimal mark, or else the one that unambiguous cells show."""
    if source.hints.decimal:
        return _MARKS[source.hints.decimal]
    marked = [cell for row in sample for cell in row if "." in cell or "," in cell]
    found = [parsings(cell) for cell in marked[:1000]]
    shown = {mark for reading in found if len(reading) == 1 for mark in reading}
    if len(shown) == 1:
        return shown.pop()
    doubtful = (c for c, reading in zip(marked, found, strict=False) if reading and "," in c)
    if delimiter == ";" and not shown and (cell := next(doubtful, None)):
        source.note(f"the comma in {cell} is read as a decimal mark; --decimal point overrides.")
        return ","
    return None
