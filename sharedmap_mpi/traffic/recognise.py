"""The rules that tell the kinds of table apart, and traffic from other files."""

from __future__ import annotations

import re

from ..errors import InputError
from .cells import counts_up, is_number, readings
from .dense import has_row_labels, label_numbers
from .edge_list import naming_caption
from .source import Source, quoted
from .table import Table

_HEAD_BYTES = 4096
_OTHER_FILES = {
    r"\A\s*<[?!a-z]": "XML or HTML. A description of a node goes with --node",
    r"^\s*rank\s+\d+\s*=": "a rankfile",
    r"\A[^\n]*grid_order": "a Cray rank order",
    r"^[^#%\n]*\b(max[_-])?slots\s*=": "a hostfile",
    r"^\s*(SwitchName=|BlockName=|-\s+topology:|switchguid=)": "a description of switches. "
    "It goes with --topology",
    r"\Aversion https://git-lfs": "a Git LFS pointer. Fetch the file with 'git lfs pull'",
    r"\A\s*\{": "JSON",
}
_FORMATS = (
    "Traffic is a Matrix Market, METIS or Scotch file, a square table, a list of "
    "'source target weight' lines, a NumPy file, or a folder of Open MPI .prof files."
)
_CHOOSE = "Say which with --matrix-format dense or --matrix-format edges."


def refuse_other_files(source: Source) -> None:
    """Name the files that get passed by mistake."""
    head = source.text[:_HEAD_BYTES].decode(errors="ignore")
    for pattern, kind in _OTHER_FILES.items():
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            raise source.error(f"this is not traffic but {kind}.")


def no_table(source: Source) -> InputError:
    line = next(source.content_lines(), None)
    if line is None:
        return source.error(f"the file is empty, or has only comments. {_FORMATS}")
    text = line.content.strip()
    if text.isdecimal():
        kind = "a single number, as in a placement or a file that is cut off"
    elif re.fullmatch(r"[\w.@-]+(:\d+)?", text) and not is_number(text):
        kind = "a name, as in a hostfile"
    else:
        kind = "no row of numbers"
    return source.error(f"this is not traffic: {quoted(text)} is {kind}. {_FORMATS}", line.number)


def is_edge_list(table: Table) -> bool:
    """Decide between an edge list and a dense matrix, or ask."""
    height, width = len(table.sample), table.width
    if naming_caption(table):
        if height == width > 3 and table.delimiter is None:  # the words may be a mere title
            raise table.source.error(f"this is a square table, or an edge list. {_CHOOSE}")
        return True
    if has_row_labels(table) or any(len(row) != width for row in table.sample[: width + 1]):
        return False  # either reader names a row that is too short
    if width > 3:
        _refuse_numbered_frame(table)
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
    if len(body) != table.width or table.width != 3 or not counts_up(top):
        return True
    if _has_zero_diagonal(body):
        return False
    raise table.source.error(f"this is a 3 x 3 matrix below a header, or 4 edges. {_CHOOSE}")


def _tiny_table_is_edge_list(table: Table) -> bool:
    """A table that is no longer than wide is an edge list only if the user says so."""
    rows, width = table.sample, table.width
    could_be_edges = all(cell.isdecimal() for row in rows for cell in row[:2])
    bad_weight = any(row[-1].startswith("-") or not readings(row[-1]) for row in rows)
    if not could_be_edges or bad_weight or label_numbers(table.header or []):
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
    raise table.source.error(f"this is a {width} x {width} matrix, or {width} edges. {_CHOOSE}")


def _refuse_numbered_frame(table: Table) -> None:
    top = table.sample[0]
    side = [row[0] for row in table.sample[1:] if row]
    if (
        top[:2] == ["0", "0"]
        and counts_up(top[1:])
        and len(side) > 2
        and side == top[1:][: len(side)]
    ):
        raise table.source.error(
            "the first row and column may be rank numbers or traffic. Empty the corner cell if "
            "they are rank numbers; otherwise give --matrix-format dense.",
            table.first_line.number,
        )


def _has_zero_diagonal(rows: list[list[str]]) -> bool:
    return all(_is_zero(row[i]) for i, row in enumerate(rows))


def _is_zero(cell: str) -> bool:
    return any(not re.match("[^eEdD]*[1-9]", plain) for plain in readings(cell).values())
