"""The hosts of a placement, as the formats that name or number them need them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..errors import InputError
from ..machine.hosts.names import is_this_host, match_names
from ..messages import listed, quoted

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement


def host_index_of_each_rank(placement: Placement) -> list[int]:
    return list(placement.machine.host_of[placement.pe].tolist())


def host_of_each_rank(placement: Placement) -> list[str]:
    return [placement.machine.hosts[index].name for index in host_index_of_each_rank(placement)]


def line_of_each_rank(placement: Placement) -> list[int]:
    """Each rank's host, counting only the hosts that have ranks."""
    hosts = host_index_of_each_rank(placement)
    line = {host: line for line, host in enumerate(sorted(set(hosts)))}
    return [line[host] for host in hosts]


class HostFinder:
    """Looks up the hosts of a machine by the names that a file has for them."""

    def __init__(self, machine: Machine, names: Iterable[str]) -> None:
        self._machine = machine
        self._host_index = {host.name: index for index, host in enumerate(machine.hosts)}
        self._spelling = match_names(names, self._host_index)

    def index(self, name: str) -> int:
        hosts = self._machine.hosts
        if name in self._spelling:
            return self._host_index[self._spelling[name]]
        relative = re.fullmatch(r"\+n([0-9]{1,9})", name, re.IGNORECASE)
        if relative and int(relative[1]) < len(hosts):
            return int(relative[1])
        local = [index for index, host in enumerate(hosts) if is_this_host(host.name)]
        if local and is_this_host(name):
            return local[0]
        raise InputError(
            f"{quoted(name)} is not among the hosts ({listed(list(self._host_index), 3)}). "
            "Give the hostfile that goes with this file."
        )
