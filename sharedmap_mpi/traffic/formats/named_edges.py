"""Edge lists as graph libraries write them: with dictionaries of attributes, or names for ranks.

Each function rewrites such a list as a plain one, line for line, and leaves any other text alone.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from dataclasses import replace

from .cells import is_number, split_cells
from .headings import Heading, pair_score
from .labels import are_numbered, ranks_of
from .source import Source, excerpt, without_comment
from .table import first_lines

_WITH_ATTRIBUTES = re.compile(r"\s*([^{}]*[^{}\s,;])([\s,;])\s*\"?\{(.*)\}\"?[\s,;]*")
_ATTRIBUTE = re.compile(r"""(?:^|,)\s*["']+([^"']+)["']+:\s*(?:np\.\w+\()?([^,()]*)""")
_DELIMITERS = (";", "\t", ",", "|", None)
_MOST_COLUMNS = 20
_MOST_TITLE_LINES = 5


def without_attributes(source: Source) -> Source:
    """Rewrite networkx's `0 1 {'weight': 700}` as `0 1 700`."""
    start = itertools.islice(source.content_lines(), _MOST_TITLE_LINES + 1)
    top = next((line for line in start if _is_edge_with_attributes(line.text[:1000])), None)
    if top is None:
        return source
    rows: list[tuple[str, dict[str, str]]] = []
    for number, text in enumerate(source.whole_text().decode().split("\n"), 1):
        if number < top.number or not without_comment(text).strip(" \t,;"):
            rows.append(("", {}))
        elif match := _WITH_ATTRIBUTES.fullmatch(text) or _WITH_ATTRIBUTES.fullmatch(
            without_comment(text)
        ):
            rows.append((match[1] + match[2], dict(_ATTRIBUTE.findall(match[3]))))
        else:
            problem = f"{excerpt(text)} does not end in {{...}}, as the other edges do"
            raise source.error(f"{problem}. The file is cut off or damaged.", number)
    key = _weight_key(source, [attributes for ends, attributes in rows if ends])
    lines = (ends and ends + attributes.get(key, "1").strip() for ends, attributes in rows)
    hints = replace(source.hints, format="edges", weight_column=None)
    return replace(source.with_text("\n".join(lines).encode()), hints=hints)


def _is_edge_with_attributes(text: str) -> bool:
    ends, brace, rest = text.partition("{")
    is_dictionary = bool(brace) and re.match(r"""\s*(\}|["'])""", rest) is not None
    return is_dictionary and len(re.findall(r'[^\s,;"]+', without_comment(ends))) == 2


def _weight_key(source: Source, edges: list[dict[str, str]]) -> str:
    """The attribute that holds the weights. As in networkx, an edge without it weighs 1."""
    uses = Counter(
        key for edge in edges for key, text in edge.items() if key == "weight" or is_number(text)
    )
    key = source.hints.weight_column or ("weight" if "weight" in uses else "")
    if (key and key not in uses) or (not key and len(uses) > 1):
        choices = ", ".join(map(excerpt, list(uses)[:10])) or "none"
        raise source.error(
            f"name the attribute of weights with --weight-column. Choices: {choices}."
        )
    key = key or next(iter(uses), "weight")
    if key != "weight":
        source.note(f"weights are from the attribute {excerpt(key)} (--weight-column).")
    if lacking := len(edges) - uses[key]:
        source.note(f"{lacking:,} of {len(edges):,} edges have no {key}, and count as 1.")
    return key


def with_ranks_for_labels(source: Source) -> Source:
    """Rewrite `rank0 rank1 700` or `ocean ice 700` as `0 1 700`."""
    lines = [line for line in first_lines(source) if line.content.strip(" \t,;")]
    for delimiter, top in itertools.product(_DELIMITERS, range(_MOST_TITLE_LINES + 1)):
        rows = [split_cells(line.content[:1000], delimiter) for line in lines[top : top + 1]]
        if not rows or not 2 <= len(rows[0]) <= _MOST_COLUMNS:
            continue
        rows += [split_cells(line.content[:1000], delimiter) for line in lines[top + 1 :]]
        if ends := _named_columns(rows):
            return _numbered(source, lines[top].number, delimiter, ends, has_header=True)
        if _starts_with_labels(rows, told=source.hints.format == "edges"):
            return _numbered(source, lines[top].number, delimiter, (0, 1), has_header=False)
    return source


def _holds_labels(rows: list[list[str]], column: int) -> bool:
    """True if most cells of a column are words. A few may be numbers, as in `root`, `1`, `2`."""
    cells = [row[column] for row in rows if len(row) > column]
    words = sum(any(map(str.isalpha, cell)) and not is_number(cell) for cell in cells)
    return 2 * words > len(rows)


def _named_columns(rows: list[list[str]]) -> tuple[int, int] | None:
    """The sender's and the receiver's column, if the first row names them and only for labels."""
    header, *body = rows
    if any(map(is_number, header)) or any(a == b for a, b in itertools.pairwise(header) if a):
        return None
    headings = [Heading.of(cell) for cell in header]
    columns = [i for i, cell in enumerate(header) if all(cell not in row for row in body)]
    scores = {
        (sender, receiver): score
        for sender, receiver in itertools.permutations(columns, 2)
        if (score := pair_score(headings[sender], headings[receiver]))
    }
    filled = {i for pair in scores for i in pair if any(any(row[i : i + 1]) for row in body)}
    if not filled or not all(_holds_labels(body, column) for column in filled):
        return None
    best = max(scores, key=scores.__getitem__)
    # Ranks without a clear heading may stand beside the names of their hosts.
    numbers = sum(map(is_number, body[0]))
    return None if headings[best[0]].is_place and numbers > 2 else best


def _starts_with_labels(rows: list[list[str]], told: bool) -> bool:
    """True for rows `LABEL LABEL [WEIGHT]` in which some label both sends and receives."""
    rows = [[cell for cell in row if cell] for row in rows]
    whole = rows[:-1] or rows  # a last line that is cut off gets its own message
    if {len(row) for row in whole} not in ({2}, {3}) or not all(
        _holds_labels(rows, i) for i in (0, 1)
    ):
        return False
    if not all(is_number(cell) for cell in rows[0][2:]):
        return False
    senders, receivers = ({row[i] for row in rows if len(row) > i} for i in (0, 1))
    if len(rows[0]) == 2 and not {*rows[0]} & {cell for row in rows[1:] for cell in row}:
        return told  # the first line may be a title
    return told or (len(rows) > 1 and bool(senders & receivers))


def _numbered(
    source: Source, top: int, delimiter: str | None, ends: tuple[int, int], *, has_header: bool
) -> Source:
    texts = source.whole_text().decode().split("\n")
    start = top if has_header else top - 1
    header = split_cells(without_comment(texts[top - 1]), delimiter) if has_header else []
    rows = [split_cells(without_comment(text), delimiter) for text in texts[start:]]
    rows = [row if row != header and any(map(str.isalnum, "".join(row))) else [] for row in rows]
    for number, row in enumerate(rows, start + 1):
        if row and not (len(row) > max(ends) and all(row[end] for end in ends)):
            raise source.error(
                "this line lacks a sender or a receiver. Put # before it, or add one.", number
            )
    labels = list(dict.fromkeys(row[end] for row in rows if row for end in ends))
    _refuse_lookalikes(source, labels)
    rank_of = dict(zip(labels, map(str, _ranks(source, labels)), strict=True))
    lines = (
        (delimiter or " ").join(
            rank_of[cell] if column in ends else _quoted(cell, delimiter)
            for column, cell in enumerate(row)
        )
        for row in rows
    )
    above = [""] * (top - 1) + texts[top - 1 : start]
    hints = replace(source.hints, format="edges", first_rank=0)
    return replace(source.with_text("\n".join([*above, *lines]).encode()), hints=hints)


def _refuse_lookalikes(source: Source, labels: list[str]) -> None:
    """Refuse `Ice` beside `ice`, which would be two ranks, unless the format is given."""
    first: dict[str, str] = {}
    for label in labels if source.hints.format != "edges" else ():
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if (other := first.setdefault(plain, label)) != label:
            raise source.error(
                f"{other[:40]!a} and {label[:40]!a} may be one rank or two. "
                "Spell them alike, or give --matrix-format edges if they are two."
            )


def _quoted(cell: str, delimiter: str | None) -> str:
    needs_quotes = any(sign in cell for sign in (delimiter or " ", "#", "%", '"'))
    return '"{}"'.format(cell.replace('"', "")) if needs_quotes else cell


def _ranks(source: Source, labels: list[str]) -> list[int]:
    """The rank that each label names, or else its turn."""
    if named := ranks_of(source, labels):
        return named
    order = "their first mention"
    ordered = labels
    if are_numbered(labels):
        order = "their numbers"
        ordered = sorted(labels, key=lambda label: [*map(int, re.findall("[0-9]{1,18}", label))])
    first = ", ".join(f"{excerpt(label)} is rank {rank}" for rank, label in enumerate(ordered[:2]))
    source.note(f"its labels name no ranks, and are taken in the order of {order}: {first}.")
    rank_of = {label: rank for rank, label in enumerate(ordered)}
    return [rank_of[label] for label in labels]
