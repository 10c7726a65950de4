"""The host of rank r on line r, as srun and Intel MPI take it."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import blaming
from ..files import FilePath
from .hosts import HostFinder, host_of_each_rank
from .lines import Lines

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement

_MOST_PLAIN_LINES = 512


def slurm_host_lines(names: Sequence[str]) -> str:
    """Write a line for each name, in a form that Slurm loads at any length.

    Slurm joins the names with commas in a buffer of the lines' length plus 1,024 characters.
    So a long file needs a comma on each line, which Slurm skips but counts.
    """
    end = ",\n" if len(names) > _MOST_PLAIN_LINES else "\n"
    return "".join(name + end for name in names)


def host_list_text(placement: Placement) -> str:
    return "".join(f"{host}\n" for host in host_of_each_rank(placement))


def read_host_list(path: FilePath, lines: Lines, machine: Machine) -> list[int]:
    """The index of the host on each line."""
    lines = [(number, name.removesuffix(",")) for number, name in lines]
    with blaming(path):
        finder = HostFinder(machine, dict.fromkeys(name for _, name in lines))
    hosts = []
    for number, name in lines:
        with blaming(path, number):
            hosts.append(finder.index(name))
    return hosts
