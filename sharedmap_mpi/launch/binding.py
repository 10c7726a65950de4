"""Binding through rank_helper.py, for launchers that cannot bind each host differently."""

from __future__ import annotations

import itertools
import os
import sys
from collections.abc import Iterable

from ..machine.hwloc import allowed_cpus
from . import rank_helper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

_PIECE = 30_000  # characters; Linux limits one argument to 128 KiB
# Runs before the helper, with Python as $0 and the helper as $3. Where one is missing, it aborts
# the job through PMI: hydra and srun would leave the other hosts' ranks waiting for ever.
_GUARD = (
    '[ -x "$0" ] && [ -r "$3" ] && exec "$0" "$@"; '
    'echo "sharedmap: $HOSTNAME lacks $0 or $3" >&2; [ -z "$PMI_FD" ] || '
    "{ echo cmd=init pmi_version=1 pmi_subversion=1; read -r _; echo cmd=abort exitcode=2; } "
    '<&"$PMI_FD" >&"$PMI_FD"; exit 2'
)


def fold(numbers: Iterable[int], separator: str = ",") -> str:
    """Write `[0, 1, 2, 6]` as `0-2,6`."""
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in run] for _, run in runs)
    return separator.join(f"{s[0]}-{s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)


def host_index_of_each_rank(placement: Placement) -> list[int]:
    return list(placement.machine.host_of[placement.pe].tolist())


def host_of_each_rank(placement: Placement) -> list[str]:
    return [placement.machine.hosts[index].name for index in host_index_of_each_rank(placement)]


def line_of_each_rank(placement: Placement) -> list[int]:
    """Each rank's host, counting only the hosts that have ranks."""
    hosts = host_index_of_each_rank(placement)
    line = {host: line for line, host in enumerate(sorted(set(hosts)))}
    return [line[host] for host in hosts]


def shares_cores(placement: Placement) -> bool:
    places = map(placement.machine.locate, placement.pe.tolist())
    cores = [(host.name, core) for host, seat in places for core in seat.logical_cores]
    return len(set(cores)) < len(cores)


def cpu_table(placement: Placement, *, renumber: bool = False) -> str:
    """Every rank's OS CPUs as `KINDS/SEATS/RANKS`, short enough for a command line.

    A kind of host is `ASSUMED=SEAT,SEAT,...`, and SEATS has each rank's index into them all.
    A host seats its ranks itself if its seats are empty, or if it does not offer what was assumed.
    With `renumber`, the launcher fills host after host, and RANKS says who each process is.
    """
    machine, pe = placement.machine, placement.pe.tolist()
    host_of = host_index_of_each_rank(placement)
    here = fold(allowed_cpus(), "+")
    first_seat: dict[str, int] = {}
    seat_of_rank, seats_so_far = [0] * len(pe), 0
    in_order = sorted(range(len(pe)), key=lambda rank: (host_of[rank], pe[rank]))
    for host, group in itertools.groupby(in_order, host_of.__getitem__):
        ranks = list(group)
        seats = ",".join(fold(machine.locate(pe[rank])[1].os_cpus, "+") for rank in ranks)
        kind = f"{here if machine.hosts[host].cores_from == 'assumed' else ''}={seats}"
        if kind not in first_seat:
            first_seat[kind] = seats_so_far
            seats_so_far += len(ranks)
        for seat, rank in enumerate(ranks, first_seat[kind]):
            seat_of_rank[rank] = seat
    numbers = sorted(range(len(pe)), key=host_of.__getitem__) if renumber else []
    lists = (",".join(map(str, values)) for values in (seat_of_rank, numbers))
    return "/".join(["%".join(first_seat), *lists])


def guard_words() -> list[str]:
    """The words to put before `helper_words`. With -p, bash reads no start-up file."""
    return ["/bin/bash", "-p", "-c", _GUARD] if os.path.exists("/bin/bash") else []


def helper_words(rank_variable: str, table: str, *, relay: bool) -> list[str]:
    """The words to put before a program. `table` is a `cpu_table`, or `@` and its file."""
    pieces = [table[start : start + _PIECE] for start in range(0, len(table), _PIECE)]
    python = [sys.executable, "-I", "-S", rank_helper.__file__]
    return [*python, rank_variable, "relay" if relay else "direct", *pieces, "--"]
