"""The groups above the hosts, from each host's Slingshot address, xname or Slurm address."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from ...limits import MAX_NESTING
from .address import SLINGSHOT_ADDRESS, XNAME, Address
from .boxes import boxes_around
from .groups import Network, Path, network_of

_TORUS = re.compile(r"(.*):([0-9]{1,5}):([0-9]{1,5}):([0-9]{1,5})")


def from_slingshot(addresses: Sequence[Address], least: int | None = None) -> Network | None:
    """Dragonfly groups and switches. The groups are all linked, so no level lies above them."""
    paths = _paths_if_enough(addresses, _slingshot_path, least)
    return Network(("group", "switch"), paths, "the addresses of Slingshot NICs") if paths else None


def _slingshot_path(address: Address) -> Path:
    """A host's group and switch. If its NICs are on two switches, that pair counts as one."""
    nics = filter(SLINGSHOT_ADDRESS.fullmatch, address.slingshot.split())
    ports = [int(nic.replace(":", "")[-6:], 16) for nic in nics]
    if not ports:
        return ()
    group = ports[0] >> 11 & 511
    switches = sorted({port >> 6 & 31 for port in ports if port >> 11 & 511 == group})
    return str(group), "+".join(map(str, switches))


def from_xnames(addresses: Sequence[Address], least: int | None = None) -> Network | None:
    paths = _paths_if_enough(addresses, _cabinet, least)
    return Network(("rack",), paths, "the cabinets in their xnames") if paths else None


def _cabinet(address: Address) -> Path:
    return (address.xname.lower().partition("c")[0],) if XNAME.fullmatch(address.xname) else ()


def from_slurm_addresses(addresses: Sequence[Address]) -> Network | None:
    if not (paths := _paths_if_enough(addresses, _slurm_path)):
        return None
    places = [
        _TORUS.fullmatch(path[0]) if path and address.slurm_pattern.startswith("torus") else None
        for address, path in zip(addresses, paths, strict=True)
    ]
    side = max((int(n) + 1 for place in places if place for n in place.groups()[1:]), default=0)
    paths = [
        boxes_around(place[1], [int(n) for n in place.groups()[1:]], [side]) if place else path
        for place, path in zip(places, paths, strict=True)
    ]
    return network_of(paths, "SLURM_TOPOLOGY_ADDR")


def _slurm_path(address: Address) -> Path:
    """The switches in SLURM_TOPOLOGY_ADDR, counted by its pattern, as host names may have dots."""
    *kinds, _node = address.slurm_pattern.split(".")
    names = address.slurm.split(".")[:-1]
    names = names[: len(kinds)] if address.slurm_pattern else names
    if kinds == ["ring:position"]:
        names = [name.rpartition(":")[0] for name in names]
    return tuple(names) if any(names) and len(names) <= MAX_NESTING else ()


def _paths_if_enough(
    addresses: Sequence[Address], path_of: Callable[[Address], Path], least: int | None = None
) -> list[Path]:
    """Each host's path, or nothing unless `least` hosts have one: by default, over half."""
    paths = [path_of(address) for address in addresses]
    return paths if sum(map(bool, paths)) >= (least or len(paths) // 2 + 1) else []
