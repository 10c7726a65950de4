"""Profiles of runs that never took place, and the cache's part in them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from sharedmap_mpi.launch.request import Request
from sharedmap_mpi.launch.traffic_source import find_traffic
from sharedmap_mpi.launchers.openmpi import OpenMpi4
from sharedmap_mpi.profile.cache.learn import remember
from sharedmap_mpi.traffic.formats.profile import Profile
from sharedmap_mpi.traffic.recorded import Collective, InputFile, Measures, RankUsage


def halo_profile(stride=1, volume=10**6, ranks=16, library="Open MPI 4.1.4", **collectives):
    """Each rank sends to the ranks `stride` away. `bcast=N` adds one of N bytes over all ranks."""
    sources = np.tile(np.arange(ranks), 2)
    targets = (sources + np.repeat([stride, -stride], ranks)) % ranks
    counts = np.full(2 * ranks, int(volume > 0))
    return replace(
        Profile.from_entries(ranks, sources, targets, volume * counts, counts),
        groups=(np.arange(ranks),),
        collectives=tuple(Collective(kind, 0, 1, size) for kind, size in collectives.items()),
        library=library,
    )


def measured(profile, seconds=10.0, sent=None, reads=(), writes=()):
    """As a run on four hosts leaves it, which sent `sent` bytes between them."""
    files = [(os.path.abspath(path), os.stat(path)) for path in reads]
    measures = Measures(
        *(seconds, 0.25, np.arange(profile.size) * 4 // profile.size),
        sent=() if sent is None else (int(sent) // 4,) * 4,
        inputs=tuple(InputFile(path, s.st_size, s.st_mtime_ns) for path, s in files),
        outputs=tuple(map(os.path.abspath, writes)),
    )
    return replace(profile, measures=measures)


def using(profile, memory=100, gpus=None, executable="/bin/app", hosts=None):
    """A measured profile with what each rank used. `memory` is in MB."""
    size, none = profile.size, ("",) * profile.size
    usage = RankUsage(
        *((executable,) * size, none, tuple(map(str, gpus or none)), none, none),
        *(np.ones(size, int), np.ones(size, int), np.broadcast_to(memory, size) * 10**6),
    )
    hosts = profile.measures.host_of_rank if hosts is None else np.array(hosts)
    return replace(profile, measures=replace(profile.measures, usage=usage, host_of_rank=hosts))


def look_up(line, name=None, force_record=False, environment=None, **flags):
    argv = ["mpirun", *line.split()]
    flags.update(name=name, force_record=force_record)
    request = Request(argv, environment or {}, OpenMpi4("mpirun"), **flags)
    source = find_traffic(request, request.command.ranks)
    if source.lookup:
        source.lookup.note_use()
    return source


def record(line, profile, name=None, force_record=False, **flags):
    """File a run as the wrapper would, placed if a profile was found for it."""
    source = look_up(line, name, force_record, **flags)
    how = {"placed": source.traffic is not None, "force_record": force_record}
    return remember(source.identity, profile, source.lookup.path, **how)


def make_workplace():
    """Programs and an input in the working directory."""
    for name in ("app", "app.py", "solver", "input", "tool/__main__.py", "elsewhere/app"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("#!/bin/sh\n")
    Path("app").chmod(0o755)
