"""The InfiniBand fabric as `ibnetdiscover` prints it.

Switch  36 "S-0002c90200417670"     # "leaf1" enhanced port 0 lid 3 lmc 0
[1]     "H-0008f10403961354"[1](8f10403961355)      # "n0 mlx5_0" lid 4 4xEDR
[19]    "S-0008f10400410015"[1]     # "spine1" lid 9 4xEDR
"""

from __future__ import annotations

import re
from collections import Counter

from ...errors import InputError
from ...files import FilePath
from .fabric import Fabric

RECORD = re.compile(r'^[ \t]*(Switch|Ca|Hca|Rt)[ \t]+\d+[ \t]+"([^"\n]+)"', re.I | re.M)
_PORT = re.compile(r'\s*\[\d+\][^"]*"([^"]+)"')
# Mellanox switches describe themselves as "MF0;NAME:MODEL".
_DESCRIPTION = re.compile(r'#\s*"(?:MF\d+;([^":]+):[^"]*|([^"]*))"')
_SPEED = re.compile(r"\b(\d{1,2})x([SDQFEHNX])DR(10)?\b[^\"]*$")
_LANE_GBITS = {"S": 2, "D": 4, "Q": 8, "F": 13.6, "E": 25, "H": 50, "N": 100, "X": 200}


def parse_ibnetdiscover(text: str, source: FilePath) -> Fabric:
    """Parse the fabric. A host's name is the first word of its adapter's description."""
    peers: dict[str, list[str]] = {}  # of each switch, by GUID
    descriptions: dict[str, str] = {}
    ports: list[str] = []
    owner, cables = "", []
    for line in text.split("\n"):
        if record := RECORD.match(line):
            owner = guid = record[2]
            ports = []
            if record[1].lower() == "switch":
                peers[guid] = ports
        elif port := _PORT.match(line):
            ports.append(guid := port[1])
            cables.append((owner, guid, _gigabits(line)))
        else:
            continue
        if description := _DESCRIPTION.search(line):
            descriptions[guid] = (description[1] or description[2]).strip()
    names = _switch_names({guid: descriptions.get(guid, "") for guid in peers})
    fabric = Fabric()
    for guid, ports in peers.items():
        fabric.below[names[guid]] = [names[peer] for peer in ports if peer in names]
        adapters = (descriptions.get(peer) for peer in ports if peer not in names)
        fabric.hosts[names[guid]] = [adapter.split()[0] for adapter in adapters if adapter]
    if not any(fabric.hosts.values()):
        raise InputError(
            "it shows no named host on a switch. Save all of ibnetdiscover's output.", source
        )
    to_hosts = Counter(rate for one, other, rate in cables if one in names and other not in names)
    card = to_hosts.most_common(1)[0][0]
    for one, other, rate in cables:
        if one in names and other in names:
            ends = names[one], names[other]
            fabric.cables[ends] = fabric.cables.get(ends, 0) + (rate / card if rate and card else 1)
    return fabric


def _gigabits(line: str) -> float:
    """The speed of a port's cable, or 0 if its line does not give one."""
    speed = _SPEED.search(line)
    return int(speed[1]) * (10 if speed[3] else _LANE_GBITS[speed[2]]) if speed else 0


def _switch_names(descriptions: dict[str, str]) -> dict[str, str]:
    """Name each switch by its description if that is unique, else by its GUID."""
    uses = Counter([*descriptions.values(), *descriptions])
    return {guid: text if text and uses[text] == 1 else guid for guid, text in descriptions.items()}
