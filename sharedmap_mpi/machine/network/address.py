"""A host's position in the network, read from its local files and variables."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..host_files import THIS_HOST, HostFiles

# The fabric manager sets these, and they spell out the port that the NIC is plugged into.
SLINGSHOT_ADDRESS = re.compile(r"02:00:00(:[0-9a-f]{2}){3}", re.I)
XNAME = re.compile(r"x[0-9]{1,4}c[0-9]{1,2}s[0-9]{1,2}b[0-9]{1,2}n[0-9]{1,2}", re.I)
INSTANCE_ID = re.compile(r"i-[0-9a-z]+")


class Address(NamedTuple):
    """A host's network identifiers. Each is empty where it does not apply."""

    slingshot: str = ""  # the addresses of its NICs, parted by spaces
    xname: str = ""
    slurm: str = ""  # such as "spine.leaf.n0"
    slurm_pattern: str = ""  # such as "switch.switch.node"
    instance: str = ""  # its id in a cloud


def own_address(files: HostFiles = THIS_HOST) -> Address:
    nics = sorted(map(files.text, files.matches("/sys/class/net/hs[ni][0-9]*/address")))
    xname = files.text("/etc/cray/xname")
    instance = files.text("/sys/devices/virtual/dmi/id/board_asset_tag")
    return Address(
        " ".join(filter(SLINGSHOT_ADDRESS.fullmatch, nics)),
        xname if XNAME.fullmatch(xname) else "",
        files.variable("SLURM_TOPOLOGY_ADDR"),
        files.variable("SLURM_TOPOLOGY_ADDR_PATTERN"),
        instance if INSTANCE_ID.fullmatch(instance) else "",
    )
