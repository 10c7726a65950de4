"""Which hosts Open MPI uses for a command, and how many ranks it gives to each."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from dataclasses import replace

from ..errors import InputError, NotPlaced
from ..files import read_text
from ..machine.hosts.hostfile import HostEntry, merge_entries, parse_host_list, read_host_lines
from ..machine.hosts.names import match_names, short_name
from ..machine.hosts.scheduler import this_host
from ..machine.options import MachineOptions
from .command import Option
from .insides import count_cores, count_processors
from .launcher import Command
from .openmpi_options import Policy
from .request import allocated_hosts, deal


def named_hosts(command: Command, allocated: list[HostEntry]) -> list[HostEntry]:
    """A hostfile picks from the allocation, and --host from both."""
    first = command.sections[0]
    lines = [line for o in first.having("hostfile") for line in _hostfile_lines(o.value)]
    if not (lines or allocated) and (default := command.value("default_hostfile")):
        with contextlib.suppress(InputError):  # the one that is installed holds only comments
            lines = _hostfile_lines(default)
    listed = [entry for option in first.having("hosts") for entry in _host_list(option)]
    hosts: list[HostEntry] = []
    for source in filter(None, (allocated, _merge_lines(lines), merge_entries(listed))):
        hosts = _narrow(hosts, source) if hosts else source
    return hosts or [this_host()]


def _narrow(outer: list[HostEntry], inner: list[HostEntry]) -> list[HostEntry]:
    """The hosts of `inner`, which picks from an allocation or a hostfile."""
    known = {entry.name: entry for entry in outer}
    found = match_names((entry.name for entry in inner), known)
    hosts = []
    for entry in inner:
        if entry.name not in found:
            raise NotPlaced(f"{entry.name} is not among the hosts of {outer[0].source}")
        wider = known[found[entry.name]]
        slots = min((e.slots for e in (entry, wider) if e.slots is not None), default=None)
        annotated = entry if entry.path else wider
        hosts.append(replace(annotated, name=wider.name, slots=slots, cpus=wider.cpus))
    return hosts


def _hostfile_lines(paths: str) -> list[HostEntry]:
    if any(re.search(r"(?m)^\s*\+", read_text(path)) for path in paths.split(",")):
        raise NotPlaced(f"{paths} names hosts by their position")
    return [line for path in paths.split(",") for line in read_host_lines(path)]


def _merge_lines(lines: list[HostEntry]) -> list[HostEntry]:
    """As `merge_entries`, but a name that stands alone and only once takes all its cores."""
    mentions = Counter(line.name for line in lines)
    whole = {line.name for line in lines if line.slots is None and mentions[line.name] == 1}
    return [replace(e, slots=None) if e.name in whole else e for e in merge_entries(lines)]


def _host_list(option: Option) -> list[HostEntry]:
    items = option.value.split(",")
    if any(item.startswith(("+", "!", "^")) or item.endswith((":*", ":auto")) for item in items):
        raise NotPlaced(f"{option} leaves the hosts or their slots to Open MPI")
    entries = [entry for item in items if item for entry in parse_host_list(item)]
    return [replace(entry, slots=1) if entry.slots is None else entry for entry in entries]


def merged_names(names: list[str]) -> tuple[str, str] | None:
    """Two hosts that look alike once Open MPI has cut off their domains."""
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(short_name(name), name)) != name:
            return other, name
    return None


def host_quotas(hosts: list[HostEntry], policy: Policy, options: MachineOptions) -> list[int]:
    """How many ranks each host takes before the next one gets any."""
    stated = [host.slots for host in hosts if host.slots is not None]
    if len(stated) == len(hosts) and not (policy.per_host or policy.per_processor or policy.cores):
        return stated
    cores = count_cores(hosts, options)
    slots = [room if h.slots is None else h.slots for h, room in zip(hosts, cores, strict=True)]
    if policy.per_host or policy.per_processor:
        processors = count_processors(hosts, options)
        quotas = [policy.per_host or (policy.per_processor or 1) * n for n in processors]
        if not policy.oversubscribe and any(q > s for q, s in zip(quotas, slots, strict=True)):
            raise NotPlaced("the command asks for more ranks on a host than it has slots")
        return quotas
    if (width := policy.cores or 1) > 1:
        return [min(count, room // width) for count, room in zip(slots, cores, strict=True)]
    return slots


def oversubscribed_quotas(
    hosts: list[HostEntry], quotas: list[int], ranks: int, policy: Policy, command: Command
) -> list[int]:
    """Spread the ranks that exceed the slots evenly."""
    problem = f"{ranks:,} ranks do not fit on {sum(quotas):,} slots"
    if policy.per_host or policy.per_processor or (policy.cores or 1) > 1:
        raise NotPlaced(problem)
    if not policy.oversubscribe:
        # Whether Open MPI heeds a scheduler or another version's parameter depends on its build.
        words = " ".join([*command.argv, *command.environment])
        if allocated_hosts(command) or "oversubscribe" in words:
            raise NotPlaced(f"{problem} without --oversubscribe")
        if any(host.slots is None for host in hosts):
            hint = "state the slots in the hostfile, or give --node"
            raise NotPlaced(f"{problem}, going by the cores that can be seen from here ({hint})")
        raise InputError(f"{problem}. Add hosts, or allow it with --oversubscribe.")
    spare = [(h.max_slots or ranks) - quota for h, quota in zip(hosts, quotas, strict=True)]
    extra = Counter(deal(spare, ranks - sum(quotas)))
    if sum(quotas) + extra.total() < ranks:
        raise NotPlaced(f"{problem}, and max_slots allows too few more")
    return [quota + extra[host] for host, quota in enumerate(quotas)]
