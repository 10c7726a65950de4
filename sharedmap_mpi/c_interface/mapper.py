"""The child process of sharedmap.c. Programs built with any release start it, so it never moves.

`describe` prints this host's description. `map` reads a request and writes an answer. Numbers are
C ints of the host, and bytes are doubles.

- Request: its version (1), the ranks, the grid's axes or 0, and its own length; the grid's sides
  and periods; then one record for each rank.
- Record: the number of peers and the lengths of the next three fields; the host's name, the CPU
  mask, and the host's description or nothing; then each peer with its bytes.
- Answer: the number of ranks, each process's new rank, and the text of any warning. After a
  failure: 0 and the cause.
"""

from __future__ import annotations

import os
import struct
import sys
from typing import BinaryIO

from ..errors import SharedMapError

_VERSION = 1
_HEAD = struct.Struct("=4i")


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # numpy would start a thread for each core
    if sys.argv[1] == "describe":
        from ..machine.facts import describe_host

        answer = describe_host().encode()
    else:
        try:
            answer = answer_request(sys.stdin.buffer)
        except Exception as error:
            cause = (
                str(error) if isinstance(error, SharedMapError) else f"mapping failed ({error!r})"
            )
            answer = struct.pack("=i", 0) + _as_line(cause.rstrip("."))
    sys.stdout.buffer.write(answer)
    sys.stdout.buffer.flush()
    os._exit(0)  # all ranks are waiting


def answer_request(stream: BinaryIO) -> bytes:
    """Read one request, and return the answer."""
    import numpy as np

    from ..comm.placing import default_options, place_on_root
    from ..comm.topologies import halo_traffic
    from ..comm.workers import host_cpus, running_on
    from ..machine.model import Machine
    from ..machine.running import parts_from_reports
    from ..traffic.model import Traffic

    version, size, axes, length = _HEAD.unpack(stream.read(_HEAD.size))
    if version != _VERSION:
        raise SharedMapError("the program was built with a newer sharedmap. Upgrade this one.")
    grid = struct.unpack(f"={2 * axes}i", stream.read(8 * axes))
    bindings, described, rows = _read_records(stream.read(length - _HEAD.size - 8 * axes), size)
    if axes:
        traffic = halo_traffic(list(grid[:axes]), list(map(bool, grid[axes:])), size)
    else:
        entries = np.frombuffer(b"".join(rows), [("peer", "=i4"), ("bytes", "=f8")])
        senders = np.repeat(np.arange(size, dtype=np.int32), [len(row) // 12 for row in rows])
        traffic = Traffic._from_entries(size, senders, entries["peer"], entries["bytes"])
    machine = Machine(*parts_from_reports(bindings, described))
    with running_on(host_cpus(bindings)):
        placement = place_on_root(traffic, machine, default_options())
    new_rank = np.argsort(placement.pe).astype("=i4")
    warnings = " ".join((*machine.warnings, *placement.warnings))
    return struct.pack("=i", size) + new_rank.tobytes() + _as_line(warnings)


def _read_records(
    data: bytes, size: int
) -> tuple[list[tuple[str, tuple[int, ...]]], dict[str, str], list[bytes]]:
    """Return each rank's host and CPUs, each host's description, and each rank's packed row."""
    bindings, rows, end = [], [], 0
    described: dict[str, str] = {}
    cpus_of: dict[bytes, tuple[int, ...]] = {}
    for _ in range(size):
        peers, name_bytes, mask_bytes, description_bytes = _HEAD.unpack_from(data, end)
        name_end = end + _HEAD.size + name_bytes
        host = data[name_end - name_bytes : name_end].decode(errors="replace")
        if (mask := data[name_end : name_end + mask_bytes]) not in cpus_of:
            bits = int.from_bytes(mask, "little")
            cpus_of[mask] = tuple(cpu for cpu in range(bits.bit_length()) if bits >> cpu & 1)
        row = name_end + mask_bytes + description_bytes
        if description_bytes:
            described.setdefault(host, data[row - description_bytes : row].decode(errors="replace"))
        bindings.append((host, cpus_of[mask]))
        rows.append(data[row : (end := row + 12 * peers)])
    return bindings, described, rows


def _as_line(text: str) -> bytes:
    return " ".join(text.split()).encode(errors="replace")
