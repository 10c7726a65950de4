"""Numbers as programs print them and people paste them: fenced, ruled or in brackets."""

from __future__ import annotations

import dataclasses
import re

from .source import Source

_HEAD_BYTES = 1 << 16
_FENCE = re.compile(rb"^[^\S\n]*(?:```|~~~).*", re.MULTILINE)
_RULED = re.compile("[|│┃║]|^[ \t+#]*[-=─━]{3}", re.MULTILINE)
_BARS = re.compile("[│┃║]")
_RULE = re.compile(r"^[ \t|+:,;]*[-=─-╿][-= \t|+:,;─-╿]*$", re.MULTILINE)
_OUTER_BARS = re.compile(r"^[ \t]*\|(.*)\|[ \t]*$", re.MULTILINE)
_ARROW = re.compile(r"(?<=\w)[ \t]{0,20}(?:-{1,3}>|=>|→)[ \t]{0,20}(?=\w)")
_ROW_WITH_ARROW = re.compile(rf"^[ \t]*[0-9]+{_ARROW.pattern}[0-9]+[ \t]*([,;|]?)", re.MULTILINE)
# What psql and pandas print below a table.
_FOOTER = re.compile(rb"\n(\([0-9]+ rows?\)|\[[0-9]+ rows x [0-9]+ columns\])\s*\Z")
# As pandas prints a matrix whose labels are `rank 0`, `rank 1`.
_SPACED_LABELS = re.compile(
    r"^ {2,}([A-Za-z][A-Za-z ]{0,30} )[0-9]+( {2,}\1[0-9]+)+ *\n\1", re.MULTILINE
)
_NESTED = re.compile(
    r"^[ \t]*(?:\w+ ?= ?)?(?:[\w.]+\()?\[\s{0,200}(?=[\[(]\s{0,200}[-+.0-9])", re.MULTILINE
)
_INNER = re.compile(r"[\s,]*[\[(]([^\[\]()]*)[\])]")
_END = re.compile(r"[\s,]*\](?:[^\[\]()]*\))?;?")
_QUOTED_CELL = re.compile(rb'(?<![^,;\t\n])"(?:[^"]|""){0,10000}"(?![^,;\t\n])')
_ELLIPSIS = re.compile(r"(?<![^\s,\[|])(?:\.\.\.?|…)(?![^\s,\]|])")


def without_fence(source: Source) -> Source:
    """Return the text inside a Markdown fence, keeping its line numbers."""
    if not _FENCE.search(source.text, 0, _HEAD_BYTES):
        return source
    parts = _FENCE.split(source.whole_text())
    blocks = [i for i in range(1, len(parts), 2) if re.search(rb"(?m)^[^a-zA-Z\n]*[0-9]", parts[i])]
    blocks = blocks or [i for i in range(1, len(parts), 2) if re.search(rb"[0-9]", parts[i])]
    if len(blocks) > 1:
        raise source.error(f"it has {len(blocks)} fenced blocks of numbers. Keep the traffic only.")
    if not blocks:
        return source.with_text(b"".join(parts))
    above = sum(part.count(b"\n") for part in parts[: blocks[0]])
    return source.with_text(b"\n" * above + parts[blocks[0]])


def as_plain_table(source: Source) -> Source:
    """The same table without rules, arrows, brackets or cells of several lines."""
    source = _with_cells_on_one_line(source)
    head = source.text[:_HEAD_BYTES].decode(errors="ignore")
    if nested := _NESTED.search(head):
        return _without_brackets(source, nested.end())
    if footer := _FOOTER.search(source.text, max(len(source.text) - 100, 0)):
        _refuse_ellipsis(source, head)
        source = source.with_text(source.text[: footer.start()])
    if arrow := _ROW_WITH_ARROW.search(head):
        text = _ARROW.sub(arrow[1] or " ", source.whole_text().decode())
        source = source.with_text(re.sub(r"(?<=[0-9]) ?[:=](?=\s)", " ", text).encode())
        hints = dataclasses.replace(source.hints, format=source.hints.format or "edges")
        source = dataclasses.replace(source, hints=hints)
    if _SPACED_LABELS.search(head):
        source = source.with_text(
            re.sub(rb"(?<=\S) {2,}(?=\S)|(?m:^) {2,}", b"\t", source.whole_text())
        )
    if _RULED.search(head):
        text = _BARS.sub("|", source.whole_text().decode())
        text = _RULE.sub(lambda line: "" if len(line[0].strip()) > 2 else line[0], text)
        text = _OUTER_BARS.sub(lambda line: re.sub("[*`]", "", line[1]), text)
        source = source.with_text(text.encode())
    return source


def _with_cells_on_one_line(source: Source) -> Source:
    """Join the lines of each quoted cell. Empty lines after its row keep the line numbers."""
    if b'"' not in source.text or not any(
        b"\n" in m[0] for m in _QUOTED_CELL.finditer(source.text)
    ):
        return source
    marked = _QUOTED_CELL.sub(lambda cell: cell[0].replace(b"\n", b"\0"), source.whole_text())
    rows = (row.replace(b"\0", b" ") + b"\n" * row.count(0) for row in marked.split(b"\n"))
    return source.with_text(b"\n".join(rows))


def _without_brackets(source: Source, position: int) -> Source:
    """Rewrite nested lists as one row on each line, however NumPy or Python wrapped them."""
    text = source.whole_text().decode()
    _refuse_ellipsis(source, text)
    lines = [""] * text.count("\n", 0, position)
    line, in_place = len(lines) + 1, True
    while row := _INNER.match(text, position):
        line += text.count("\n", position, row.start(1))
        in_place &= len(lines) < line
        lines += [""] * (line - 1 - len(lines))
        lines.append(" ".join(row[1].replace(",", " ").split()))
        line, position = line + row[1].count("\n"), row.end()
    end = _END.match(text, position)
    if end is None or re.search("[0-9]", text[end.end() :]):
        cause = "more numbers follow the matrix" if end else "its brackets do not close"
        raise source.error(f"{cause}. Save one whole matrix, as numpy.savetxt does.", line)
    plain = source.with_text("\n".join(lines).encode())
    return dataclasses.replace(plain, has_line_numbers=in_place)


def _refuse_ellipsis(source: Source, text: str) -> None:
    if gap := _ELLIPSIS.search(text):
        raise source.error(
            "the '...' stands for rows or columns that were left out in printing. "
            "Save the whole matrix, with numpy.save, numpy.savetxt or DataFrame.to_csv.",
            text.count("\n", 0, gap.start()) + 1,
        )
