"""The XML log of IPM, written under IPM_LOG=full: a table of calls for each rank.

IPM does not escape the command line or the environment, so its logs need not be well-formed.
They are therefore searched for tags rather than parsed, and no entity is ever expanded.
"""

from __future__ import annotations

import re

from ..formats.profile import Profile
from ..formats.source import Source, excerpt
from .tally import Tally

_START = re.compile(rb"<ipm_job_profile|<task\s+ipm_version", re.IGNORECASE)
_TAG = re.compile(rb"<(!ENTITY|!ATTLIST|taskcopy|/?task|hent)\b([^<>]*)>?", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""\s(\w{1,40})\s*=\s*["']([^"']*)""")
_SEND = re.compile(r"mpi_(i?[bsr]?send|sendrecv(_replace)?)")
_PERSISTENT = re.compile(r"mpi_[bsr]?send_init")
_COLLECTIVE = re.compile(r"mpi_i?(all|bcast|reduce|gather|scatter|scan|exscan).*")
# IPM 2 writes MPI_PROC_NULL as rank 0; only the end of the entry's key tells them apart.
_KEY_WITHOUT_PEER = re.compile("[0-9a-f]{24}[37bf]ffffff[def]")
_DAMAGED = "The file is cut off or damaged."


def is_ipm_log(source: Source) -> bool:
    return _START.search(source.text, 0, 1 << 16) is not None


def read_ipm_log(source: Source) -> Profile:
    source = source.with_text(source.whole_text())
    tally, calls, finished = Tally(), set(), set()
    rank, size = None, 0
    for match in _TAG.finditer(source.text):
        tag = _Tag(source, match)
        if tag.name.startswith("!"):
            raise tag.error("it declares XML entities or attributes, which IPM never does.")
        if tag.name == "taskcopy":
            raise tag.error("its ranks are merged into clusters. Use an IPM built without that.")
        if tag.name == "task":
            if rank is not None or size not in (0, tag.whole("mpi_size")):
                raise tag.error(f"this task does not follow from the one before. {_DAMAGED}")
            rank, size = tag.whole("mpi_rank"), tag.whole("mpi_size")
            if rank in finished or rank >= size:
                raise tag.error(f"rank {rank} of {size} cannot be here. Keep one run in the file.")
        elif rank is None:
            raise tag.error(f"this tag belongs to no task. {_DAMAGED}")
        elif tag.name == "/task":
            finished.add(rank)
            rank = None
        else:
            calls.add(_count(tag, rank, tally))
    if len(finished) < size or not size:
        raise source.error(f"it has {len(finished):,} whole tasks of {size:,}. {_DAMAGED}")
    if not calls:
        raise source.error("it does not say who sent to whom. Run again with IPM_LOG=full.")
    if any(map(_PERSISTENT.fullmatch, calls)):
        source.note("the program has persistent sends, whose bytes IPM does not count.")
    return tally.profile(size, source.path, source.notes)


class _Tag:
    def __init__(self, source: Source, match: re.Match[bytes]) -> None:
        self._source, self._position = source, match.start()
        self.name = match[1].decode().lower()
        self.attributes: dict[str, str] = dict(_ATTRIBUTE.findall(match[2].decode().lower()))

    def error(self, message: str) -> Exception:
        return self._source.error(message, self._source.text.count(b"\n", 0, self._position) + 1)

    def whole(self, name: str) -> int:
        value = self.attributes.get(name, "").strip()
        if not re.fullmatch("[0-9]{1,18}", value):
            raise self.error(f"{name} is {excerpt(value)}, not a whole number. {_DAMAGED}")
        return int(value)


def _count(entry: _Tag, rank: int, tally: Tally) -> str:
    """Add an entry to the tally, and return its call."""
    call, key, peer = (entry.attributes.get(name, "") for name in ("call", "key", "orank"))
    if _COLLECTIVE.fullmatch(call):
        tally.collective_bytes += entry.whole("bytes") * entry.whole("count")
    elif _SEND.fullmatch(call) and peer not in ("-1", "-2") and not _KEY_WITHOUT_PEER.match(key):
        count = entry.whole("count")
        tally.add(rank, entry.whole("orank"), entry.whole("bytes") * count, count)
    return call
