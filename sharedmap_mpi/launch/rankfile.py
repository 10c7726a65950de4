"""Open MPI's rankfile."""

from __future__ import annotations

from ..errors import InputError
from ..files import FilePath, write_text
from .binding import fold

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement


def rankfile_text(placement: Placement) -> str:
    # Flat core lists in rank order: the only form that versions 4 and 5 read alike.
    places = map(placement.machine.locate, placement.pe.tolist())
    return "".join(
        f"rank {rank}={host.name} slot={fold(seat.logical_cores)}\n"
        for rank, (host, seat) in enumerate(places)
    )


def write_rankfile(placement: Placement, path: FilePath) -> None:
    """Write one `rank R=HOST slot=CORES` line for each rank, whole or not at all.

    Open MPI 4 takes the file with `--rankfile FILE`, and Open MPI 5 with
    `--map-by rankfile:file=FILE --bind-to core`.
    """
    if not placement.machine.hosts:
        raise InputError(
            "a rankfile names hosts, and this machine has none. "
            "Build it with Machine.from_hostfile."
        )
    write_text(path, rankfile_text(placement))
