"""The rules that tell the kinds of table apart, and traffic from other files."""

from __future__ import annotations

import itertools
import re

from ...errors import InputError
from .cells import counts_up, is_number, is_numbering, parsings
from .columns import edge_list_header, named_ends
from .dense import has_row_labels
from .headings import Heading
from .labels import are_numbered
from .source import Source, excerpt
from .table import Table

_HEAD_BYTES = 4096
_OTHER_FILES = {
    r"\A\s*<profile_xml": "a merged TAU profile. Run with TAU_PROFILE_FORMAT=profile, and name "
    "the folder",
    r"\A\s*<[?!a-z]": "XML or HTML. A description of a node goes with --node",
    r"^\s*rank\s+\d+\s*=": "a rankfile",
    r"\A[^\n]*grid_order": "a Cray rank order",
    r"^[^#%\n]*\b(max[_-])?slots\s*=": "a hostfile",
    r"^\s*(SwitchName=|BlockName=|-\s+topology:|switchguid=)": "a description of switches. "
    "It goes with --topology",
    r"\A\S+ NIC \d+ macaddr ": "a list of the addresses that switches know hosts by. "
    "It goes with --topology",
    r"\Aversion https://git-lfs": "a Git LFS pointer. Fetch the file with 'git lfs pull'",
    r"\A\s*\{": "JSON",
}
_FORMATS = (
    "Traffic is a Matrix Market, METIS or Scotch file, a square table, a list of "
    "'source target weight' lines, a NumPy file, an OpenFOAM case, or a profiler's output."
)
_ADVICE = "Say which with --matrix-format dense or --matrix-format edges."


def refuse_other_files(source: Source) -> None:
    """Refuse the kinds of file that are often passed by mistake, and name the kind."""
    head = source.text[:_HEAD_BYTES].decode(errors="ignore")
    for pattern, kind in _OTHER_FILES.items():
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            raise source.error(f"this is not a traffic file but {kind}.")


def no_table(source: Source) -> InputError:
    line = next(source.content_lines(), None)
    if line is None:
        return source.error(f"the file is empty, or has only comments. {_FORMATS}")
    text = line.content.strip()
    if text.isdecimal():
        kind = "a single number, as in a placement, a --partition or a file that is cut off"
    elif re.fullmatch(r"[\w.@-]+(:\d+)?", text) and not is_number(text):
        kind = "a name, as in a hostfile"
    elif next(source.content_lines(line), None) is None:
        return source.error(f"no rows of numbers follow {excerpt(text)}. The file may be cut off.")
    else:
        kind = "no row of numbers"
    return source.error(f"this is not traffic: {excerpt(text)} is {kind}. {_FORMATS}", line.number)


def is_edge_list(table: Table) -> bool:
    """Decide between an edge list and a dense matrix, or ask."""
    height, width = len(table.sample), table.width
    if caption := edge_list_header(table):
        _refuse_ambiguous_caption(table, caption)
        return True
    if has_row_labels(table) or any(len(row) != width for row in table.sample[: width + 1]):
        return False  # a row that is too short is refused as part of a matrix too
    headings = list(map(Heading.of, table.header or ()))
    if any(h.is_measure or h.is_key for h in headings) and all(h.is_sum for h in headings):
        if height != width:
            return width <= 3 or height > width
        numbered = are_numbered(table.header or [])
        if not (numbered or _has_zero_diagonal(table.sample)) and _has_two_small_columns(table):
            raise table.source.error(f"this is a square table, or an edge list. {_ADVICE}")
    if width > 3:
        _refuse_ambiguous_numbering(table)
        return False
    return _long_table_is_edge_list(table) if height > width else _tiny_table_is_edge_list(table)


def _long_table_is_edge_list(table: Table) -> bool:
    top, *body = table.sample
    if len(top) == 3 and top[0] == top[1] != "0" and top[2] == str(len(body)):
        raise table.source.error(
            "this looks like Matrix Market without its first line. Put '%%MatrixMarket matrix "
            "coordinate real general' above it, or give --matrix-format edges.",
            table.first_line.number,
        )
    width, hollow = table.width, _has_zero_diagonal(body)
    if len(body) == width and is_numbering(top) and (width == 3 or hollow):
        if hollow and width == 3 and counts_up(top):
            return False
        raise table.source.error(
            f"this is a {width} x {width} matrix below a header, or {width + 1} edges. {_ADVICE}"
        )
    return width != 3 or not _has_zero_diagonal(table.sample[:3])  # else it lacks columns


def _tiny_table_is_edge_list(table: Table) -> bool:
    """Decide for a table no longer than it is wide: an edge list only if the user says so."""
    rows, width = table.sample, table.width
    could_be_edges = all(cell.isdecimal() for row in rows for cell in row[:2])
    bad_weight = any(row[-1].startswith("-") or not parsings(row[-1]) for row in rows)
    if not could_be_edges or bad_weight or are_numbered(table.header or []):
        if not could_be_edges and not _has_zero_diagonal(rows):
            table.source.note(f"read as a {width} x {width} matrix; --matrix-format overrides.")
        return False
    if len(rows) < width:
        raise table.source.error(
            f"the matrix is {len(rows)} x {width}, not square; it may be cut off. "
            "If it is an edge list, give --matrix-format edges."
        )
    if _has_zero_diagonal(rows):
        return False
    if width == 3 and any(_is_zero(row[2]) for row in rows):  # edge lists leave zeros out
        table.source.note("read as a 3 x 3 matrix; --matrix-format edges overrides.")
        return False
    raise table.source.error(f"this is a {width} x {width} matrix, or {width} edges. {_ADVICE}")


def _has_two_small_columns(table: Table) -> bool:
    """True if two columns hold only small whole numbers, as in a short edge list."""
    columns = zip(*table.sample, strict=False)
    return sum(all(cell.isdecimal() and len(cell) < 3 for cell in cells) for cells in columns) > 1


def _refuse_ambiguous_caption(table: Table, caption: list[Heading]) -> None:
    """Refuse a square table whose `from` and `to` may be a title and not column headings."""
    sender, receiver = named_ends(table, caption) or (0, 0)
    rows = table.sample
    square = 3 < len(rows) == table.width and all(map(is_number, itertools.chain(*rows)))
    prose = table.delimiter is None or not any(heading.is_measure for heading in caption)
    if square and ((prose and abs(sender - receiver) > 1) or _has_zero_diagonal(rows)):
        raise table.source.error(f"this is a square table, or an edge list. {_ADVICE}")


def _refuse_ambiguous_numbering(table: Table) -> None:
    """Refuse a table that may be square only because rank numbers surround it."""
    top, *body = table.sample
    side = [row[0] for row in body if row]
    if len(side) > 2 and is_numbering(top[1:]) and is_numbering(side):
        problem = "row and column are rank numbers, empty the corner cell"
    elif is_numbering(top) and len(body) == len(top) - 1 and _has_zero_diagonal(body):
        problem = "row has rank numbers, the last row is missing"
    else:
        return
    raise table.source.error(
        f"if the first {problem}. If it is all traffic, give --matrix-format dense.",
        table.first_line.number,
    )


def _has_zero_diagonal(rows: list[list[str]]) -> bool:
    return all(i < len(row) and _is_zero(row[i]) for i, row in enumerate(rows))


def _is_zero(cell: str) -> bool:
    return any(not re.match("[^eEdD]*[1-9]", plain) for plain in parsings(cell).values())
