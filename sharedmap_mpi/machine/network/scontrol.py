"""Asking Slurm about the network of the job that we run in."""

from __future__ import annotations

import os
import re
import time

from ...messages import detail
from ...processes import answer_of
from .fabric import Fabric
from .slurm_topology import parse_conf
from .slurm_yaml import parse_yaml

SOURCE = "scontrol show topology"
TIMEOUT_SECONDS = 20  # for all questions together; a busy controller takes several
_REFUSAL_SECONDS = 2  # a later failure is scontrol's own time-out


class Scontrol:
    """Runs scontrol under one deadline for all calls, after which they raise `TimeoutError`."""

    def __init__(self) -> None:
        self._deadline = time.monotonic() + TIMEOUT_SECONDS

    def topology_of_partition(self) -> str | None:
        """The name of the topology, where the job's partition has one of its own."""
        if not re.fullmatch(r"\w[\w.-]*", partition := os.environ.get("SLURM_JOB_PARTITION", "")):
            return None
        match = re.search(r"(?<!\S)Topology=(\w\S*)", self._show("partition", partition))
        return match[1] if match else None

    def fabric(self) -> Fabric | None:
        """The job's switches, or None if the site describes none."""
        name = self.topology_of_partition()
        text = self._show("topology", *filter(None, [name]))
        # Only the configuration has the coordinates in a torus.
        if "TorusName=" in text and "topology:" in (configuration := self._show("topoconf")):
            return parse_yaml(configuration, "scontrol show topoconf", lambda: name)
        return parse_conf(text, SOURCE) if "Nodes=" in text else None

    def _show(self, *words: str) -> str:
        command = ("scontrol", "show", *words)
        began = time.monotonic()
        text = answer_of(command, seconds=max(self._deadline - began, 0))
        if text is None:
            if time.monotonic() - began > _REFUSAL_SECONDS:
                raise TimeoutError
            detail(f"'{' '.join(command)}' failed.")
        return text or ""
