"""The hosts that a batch scheduler has given to the job that we run in."""

from __future__ import annotations

import itertools
import json
import os
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace

from ...errors import InputError, blaming
from ...limits import MAX_HOSTS
from ...messages import quoted
from ...processes import output_of
from . import ranges
from .entries import HostEntry, merge_entries, parse_slots
from .hostfile import read_hostfile
from .names import check_name, own_name

Environment = Mapping[str, str]

_REPEATED = re.compile(r"(\d+)(?:\(x(\d{1,9})\))?")
_SERVICE_HOST = re.compile(r"(batch|login|launch)[-_]?\d*(\.|$)", re.I)


def allocation(
    environ: Environment | None = None, components: Container[int] | None = None
) -> list[HostEntry] | None:
    """The job's hosts in the scheduler's order, or None outside a job.

    Of a heterogeneous Slurm job, those of the given `components`, or else of all.
    """
    environ = os.environ if environ is None else environ
    # Flux comes first, since it is often started inside another scheduler's job.
    schedulers: dict[str, Callable[[Environment], list[HostEntry]]] = {
        "Flux": _flux,
        "Slurm": lambda environ: _slurm(environ, components),
        "PBS": lambda environ: _file_named_by(environ, "PBS_NODEFILE"),
        "LSF": _lsf,
        "Grid Engine": lambda environ: _file_named_by(environ, "PE_HOSTFILE"),
    }
    for scheduler, read in schedulers.items():
        if entries := read(environ):
            source = f"the {scheduler} allocation"
            return merge_entries([replace(entry, source=source, line=None) for entry in entries])
    return None


def this_host() -> HostEntry:
    return HostEntry(own_name(), source="this host")


def service_hosts(entries: Sequence[HostEntry]) -> list[str]:
    """The launch and login nodes that LSF lists with one slot each beside the compute nodes."""
    if all(entry.slots == 1 for entry in entries):
        return []
    return [entry.name for entry in entries if entry.slots == 1 and _SERVICE_HOST.match(entry.name)]


def _slurm(environ: Environment, components: Container[int] | None) -> list[HostEntry]:
    # Under sbatch the plain variables describe the first component, and under salloc none.
    suffixes = (f"_HET_GROUP_{number}" for number in itertools.count())
    found = list(itertools.takewhile(bool, (_slurm_component(environ, s) for s in suffixes)))
    if not found:
        return _slurm_component(environ, "")
    chosen = (hosts for i, hosts in enumerate(found) if components is None or i in components)
    return [entry for hosts in chosen for entry in hosts]


def _slurm_component(environ: Environment, suffix: str) -> list[HostEntry]:
    """The hosts that Slurm's variables with this suffix describe."""
    lists = (f"SLURM_JOB_NODELIST{suffix}", f"SLURM_NODELIST{suffix}")
    variable = next(filter(environ.get, lists), None)
    if variable is None:
        return []
    with blaming(variable):
        names = _checked(ranges.expand(environ[variable]))
    of_tasks, of_cpus = f"SLURM_TASKS_PER_NODE{suffix}", f"SLURM_JOB_CPUS_PER_NODE{suffix}"
    tasks, cpus = _slurm_counts(environ, of_tasks), _slurm_counts(environ, of_cpus)
    if len(tasks) != len(names) and cpus:
        tasks = []  # inside a step, they are the step's and may cover fewer hosts
    for counts, label in ((cpus, of_cpus), (tasks, of_tasks)):
        if counts and len(counts) != len(names):
            raise InputError(
                f"{label} has counts for {len(counts):,} hosts, but {variable} names "
                f"{len(names):,}. Give a hostfile."
            )
    return [_slurm_entry(*host) for host in itertools.zip_longest(names, tasks, cpus)]


def _slurm_entry(name: str, tasks: int | None, cpus: int | None) -> HostEntry:
    """A host's entry. Its slots count ranks only below one per CPU, which is Slurm's default."""
    counts_ranks = tasks is not None and cpus is not None and tasks < cpus
    return HostEntry(name, tasks or cpus, counts_ranks=counts_ranks, cpus=cpus)


def _slurm_counts(environ: Environment, variable: str) -> list[int]:
    """Expand `72(x2),36`."""
    counts: list[int] = []
    with blaming(variable):
        for item in ranges.split_list(environ.get(variable, "")):
            match = _REPEATED.fullmatch(item)
            if not match or len(counts) + int(match[2] or 1) > MAX_HOSTS:
                raise InputError(f"{quoted(item)} is not a count like 72(x2). Give a hostfile.")
            counts += [parse_slots(match[1])] * int(match[2] or 1)
    return counts


def _file_named_by(environ: Environment, variable: str) -> list[HostEntry]:
    """Read the node file that `variable` names. A name without a count is one slot."""
    if not environ.get(variable):
        return []
    with blaming(variable):
        entries = read_hostfile(environ[variable])
    return [replace(entry, slots=1) if entry.slots is None else entry for entry in entries]


def _lsf(environ: Environment) -> list[HostEntry]:
    if words := environ.get("LSB_MCPU_HOSTS", "").split():
        with blaming("LSB_MCPU_HOSTS"):
            if len(words) % 2:
                raise InputError("it must pair each host with its slots. Give a hostfile.")
            pairs = zip(_checked(words[::2]), words[1::2], strict=True)
            entries = [HostEntry(name, parse_slots(slots)) for name, slots in pairs]
    else:
        with blaming("LSB_HOSTS"):
            listed = [HostEntry(name, 1) for name in _checked(environ.get("LSB_HOSTS", "").split())]
        entries = _file_named_by(environ, "LSB_DJOB_HOSTFILE") or listed
    entries = merge_entries(entries)
    service = service_hosts(entries)
    return [entry for entry in entries if entry.name not in service]


def _flux(environ: Environment) -> list[HostEntry]:
    """Read the instance's resource set, which Flux's RFC 20 defines."""
    text = output_of(["flux", "resource", "R"], seconds=10) if environ.get("FLUX_URI") else None
    if text is None:
        return []
    with blaming("flux resource R"):
        try:
            resources = json.loads(text)["execution"]
            names = _checked(ranges.expand(",".join(resources["nodelist"])))
            cores = {
                rank: len(ranges.parse_numbers(part["children"]["core"]))
                for part in resources["R_lite"]
                for rank in ranges.parse_numbers(part["rank"])
            }
            return [
                HostEntry(name, cores[rank], cpus=cores[rank])
                for name, rank in zip(names, sorted(cores), strict=True)
            ]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError("its answer is not a resource set. Give a hostfile.") from None


def _checked(names: list[str]) -> list[str]:
    for name in names:
        check_name(name)
    return names
