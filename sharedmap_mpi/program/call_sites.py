"""Whether a compiled program calls a function, or only carries code that could."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

_X86_64 = re.compile(rb"\x7fELF\x02\x01.{12}\x3e\0", re.DOTALL)
_SECTION = np.dtype(
    {
        "names": ["type", "flags", "address", "offset", "size", "link"],
        "formats": ["<u4", "<u8", "<i8", "<i8", "<i8", "<u4"],
        "offsets": [4, 8, 16, 24, 32, 40],
        "itemsize": 64,
    }
)
_SYMBOL = np.dtype([("name", "<u4"), ("", "V4"), ("value", "<i8"), ("size", "<i8")])
_RELOCATION = np.dtype([("place", "<i8"), ("type", "<u4"), ("symbol", "<u4"), ("", "V8")])
_RELOCATIONS, _DYNAMIC_SYMBOLS, _EXECUTABLE = 4, 11, 4
_TABLE_ENTRIES = (6, 7)  # R_X86_64_GLOB_DAT and JUMP_SLOT; a vtable's entry is no call
_JUMP_THROUGH_TABLE = b"\xff\x25"
_STUB_HEADS = (b"\xf3\x0f\x1e\xfa\xf2", b"\xf3\x0f\x1e\xfa", b"\xf2", b"")  # endbr64, bnd
_PIECE = 1 << 22


def calls_outside(path: str, callees: bytes, carriers: bytes) -> bool:
    """Whether any code but `carriers` calls `callees` or `carriers`. In doubt it does.

    Both are regular expressions for the names of dynamic symbols.
    """
    try:
        return _calls_outside(np.memmap(path, np.uint8, "r"), callees, carriers)
    except (OSError, ValueError, IndexError):
        return True


def _calls_outside(file: NDArray[np.uint8], callees: bytes, carriers: bytes) -> bool:
    if not _X86_64.match(file[:20].tobytes()):
        return True
    start, count = int(file[40:48].view("<i8")[0]), int(file[60:62].view("<u2")[0])
    sections = file[start : start + count * _SECTION.itemsize].view(_SECTION)

    def content(section: np.void) -> NDArray[np.uint8]:
        return file[section["offset"] : section["offset"] + section["size"]]

    table = sections[sections["type"] == _DYNAMIC_SYMBOLS][0]
    symbols, names = content(table).view(_SYMBOL), content(sections[table["link"]]).tobytes()

    def named(pattern: bytes) -> NDArray[np.intp]:
        starts = [match.start() for match in re.finditer(pattern, names)]
        return np.flatnonzero(np.isin(symbols["name"], starts))

    bodies = [(s["value"], s["value"] + s["size"]) for s in symbols[named(carriers)] if s["size"]]
    wanted, entries = np.append(named(callees), named(carriers)), []
    for section in sections[sections["type"] == _RELOCATIONS]:
        found = content(section).view(_RELOCATION)
        chosen = np.isin(found["symbol"], wanted) & np.isin(found["type"], _TABLE_ENTRIES)
        entries += found["place"][chosen].tolist()

    code = [(int(s["address"]), content(s)) for s in sections if s["flags"] & _EXECUTABLE]
    targets, sites = [first for first, _ in bodies], []
    for address, text in code:
        for at in _references(text, address, entries, direct=False):
            before = text[max(at - 7, 0) : at].tobytes()
            if not before.endswith(_JUMP_THROUGH_TABLE):
                sites.append(address + at)
                continue
            head = next(head for head in _STUB_HEADS if before[:-2].endswith(head))
            targets.append(address + at - 2 - len(head))
    for address, text in code:
        sites += [address + at for at in _references(text, address, targets, direct=True)]
    return any(not any(first <= site < end for first, end in bodies) for site in sites)


def _references(
    text: NDArray[np.uint8], address: int, targets: list[int], *, direct: bool
) -> list[int]:
    """Where a relative operand leads to a target: of a call or a jump, or else one in memory."""
    found = []
    for start in range(0, len(text), _PIECE):
        opcodes = text[start : min(start + _PIECE, max(len(text) - 4, 0))]
        at = start + 1 + np.flatnonzero(opcodes | 1 == 0xE9 if direct else opcodes & 0xC7 == 5)
        operands = np.asarray(text[at[:, None] + np.arange(4)]).view("<i4")[:, 0]
        found += at[np.isin(address + at + 4 + operands, targets)].tolist()
    return found
