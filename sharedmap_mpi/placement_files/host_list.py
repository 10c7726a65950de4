"""The host of rank r on line r, as srun and Intel MPI take it."""

from __future__ import annotations

from ..errors import blaming
from ..files import FilePath
from .hosts import HostFinder, host_of_each_rank
from .lines import Lines

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement


def host_list_text(placement: Placement) -> str:
    return "".join(f"{host}\n" for host in host_of_each_rank(placement))


def read_host_list(path: FilePath, lines: Lines, machine: Machine) -> list[int]:
    """The index of the host on each line."""
    with blaming(path):
        finder = HostFinder(machine, dict.fromkeys(name for _, name in lines))
    hosts = []
    for number, name in lines:
        with blaming(path, number):
            hosts.append(finder.index(name))
    return hosts
