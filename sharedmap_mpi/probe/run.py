"""Time the network through the user's launcher, and describe what the times show."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import processes
from ..errors import InputError, SharedMapError
from ..launch.detect import job_environment
from ..launch.scratch import Scratch
from ..launchers.launcher import Command, Launcher, Plan
from ..machine.levels import tier_names
from ..machine.model import Machine
from ..machine.network.probe_file import LONG_MESSAGE, format_probe_file
from ..mapping.placement import Placement
from ..messages import counted, listed
from ..traffic.model import Traffic
from .timings import MARK, SHORT_MESSAGE, Times, Timings, distances

_PROGRAM = (*processes.python_module("mpi4py"), "-m", "sharedmap_mpi.probe.pingpong")

_RACK_DISTANCE = 100  # the default, so that the distances inside a host keep their meaning


@dataclass(frozen=True)
class NetworkTimes:
    """What the probe found. Levels are innermost first; paths are outermost first."""

    paths: Mapping[str, tuple[int, ...]]
    times: Mapping[str, Times]  # of two ranks that first meet at each level
    distances: Mapping[str, float]  # for the levels above the host
    pairs: int

    @classmethod
    def from_report(cls, report: Mapping[str, Any]) -> NetworkTimes:
        hosts = report["hosts"]
        timings = Timings(len(hosts), np.array(report["pairs"]), np.array(report["seconds"]))
        tiers = timings.tiers()
        levels = (*reversed(tier_names(len(tiers))), "cluster")
        typical = timings.median_times(tiers)
        inside = {level: tuple(times) for level, times in report["inside"].items()}
        return cls(
            {host: tuple(tier[i] for tier in reversed(tiers)) for i, host in enumerate(hosts)},
            {**inside, **dict(zip(levels, typical, strict=True))},
            dict(zip(levels, distances(typical, _RACK_DISTANCE), strict=True)),
            len(timings.pairs),
        )

    def file_text(self) -> str:
        """The file that `--topology` reads."""
        return format_probe_file(self.paths, list(self.distances.values()), self._table())

    def summary(self) -> str:
        timed = f"Timed {counted(self.pairs, 'pair')} of {counted(len(self.paths), 'host')}."
        return "\n".join([timed, *self._table(), *self._groups()])

    def facts(self) -> dict[str, object]:
        levels = [
            {
                "level": level,
                "short_seconds": short,
                "long_seconds": long,
                "distance": self.distances.get(level),
            }
            for level, (short, long) in self.times.items()
        ]
        return {"racks": self._racks(), "levels": levels, "pairs": self.pairs}

    def _racks(self) -> list[list[str]]:
        racks: dict[tuple[int, ...], list[str]] = {}
        for host, path in self.paths.items():
            if path:
                racks.setdefault(path, []).append(host)
        return list(racks.values())

    def _groups(self) -> list[str]:
        if racks := self._racks():
            members = [f"  rack{number}: {listed(hosts, 8)}" for number, hosts in enumerate(racks)]
            return [f"Found {counted(len(racks), 'rack')}:", *members]
        why = " Comparing links needs at least three hosts." if len(self.paths) < 3 else ""
        return [f"The timings show no clear groups, so all hosts count as one rack.{why}"]

    def _table(self) -> list[str]:
        rows = [("within one", f"{SHORT_MESSAGE} B", f"{LONG_MESSAGE >> 20} MiB", "distance")]
        for level, times in self.times.items():
            short, long = (f"{seconds * 1e6:,.1f} us" for seconds in times)
            rows.append((level, short, long, str(self.distances.get(level, ""))))
        return ["  {:<10} {:>12} {:>14} {:>9}".format(*row).rstrip() for row in rows]


def probe_command(command: Command, timeout: float) -> NetworkTimes:
    """Run the ping-pong in place of the command's program."""
    probing = command.with_program(_program(command.launcher))
    return _time_network(probing.argv, probing.environment, timeout)


def probe_hosts(launcher: Launcher, machine: Machine, timeout: float) -> NetworkTimes:
    """Run the ping-pong with a rank on each of the machine's PEs."""
    pes = np.arange(machine.size, dtype=np.int32)
    plan = Plan(Placement(Traffic.grid([machine.size]), machine, pes, pes))
    with contextlib.closing(Scratch()) as scratch:
        path = Path(scratch.make(launcher), "hosts")
        path.write_text(launcher.file_text(plan.placement))
        *words, _ = launcher.command_line(plan, str(path), launcher.table(plan.placement))
        return _time_network([*words, *_program(launcher)], job_environment(), timeout)


def _program(launcher: Launcher) -> list[str]:
    """The ping-pong's command, with mpi4py pointed at the MPI library beside the launcher."""
    folder = Path(launcher.executable).resolve().parent.parent / "lib"
    library = os.environ.get("MPI4PY_LIBMPI") or next(folder.glob("libmpi.so.[0-9]*"), None)
    return ["env", f"MPI4PY_LIBMPI={library}", *_PROGRAM] if library else list(_PROGRAM)


def _time_network(
    argv: Sequence[str], environment: Mapping[str, str], timeout: float
) -> NetworkTimes:
    done = processes.capture(argv, environment, timeout)
    lines = [line.partition(MARK)[2] for line in done.stdout.splitlines() if MARK in line]
    if len(lines) > 1:
        raise SharedMapError(
            "the ranks did not find each other, as happens when mpi4py loads another MPI library "
            "than the launcher's. Set MPI4PY_LIBMPI to the right libmpi.so; for srun, give --mpi."
        )
    if not lines and done.returncode == processes.TIMED_OUT:
        raise SharedMapError(f"the probe gave no answer in {timeout:g} s. Raise --patience.")
    if not lines:
        raise SharedMapError(
            f"the probe did not run: the launcher exited with {done.returncode}. "
            f"Every host needs {sys.executable}.\n{done.stderr}".strip()
        )
    report = json.loads(lines[0])
    if len(report["hosts"]) < 2:
        raise InputError(
            f"all ranks ran on {listed(report['hosts'])}, so there is no network to time. "
            "Name two or more hosts, and start at least one rank on each."
        )
    return NetworkTimes.from_report(report)
