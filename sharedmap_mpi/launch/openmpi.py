"""Open MPI 4 and 5, which take a rankfile of logical cores."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..files import read_text
from ..machine.hostfile import HostEntry, merge_entries, parse_host_list, read_host_lines
from ..machine.names import is_this_host, match_names, short_name
from ..machine.options import MachineOptions
from ..machine.scheduler import this_host
from . import openmpi_options
from .binding import host_of_each_rank, shares_cores
from .command import Command, NotPlaced, Option, Section
from .insides import count_cores, count_processors
from .launcher import Launcher, Plan, is_on
from .openmpi_options import Policy, read_policy
from .rankfile import rankfile_text
from .request import CoreOrder, Request, allocated_hosts, deal, fill

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

_REPLACED = ("map", "bind", "bind_to_core", "per_host", "one_per_host", "per_processor", "cores")


class OpenMpi(Launcher):
    file_name = "rankfile"
    rank_variable = "OMPI_COMM_WORLD_RANK"
    per_host_flag = "-N"
    parameters: Mapping[str, str]  # the role of each MCA parameter
    parameter_files: tuple[str, ...]  # strongest first; {prefix} is where it is installed
    full_names: tuple[str, ...]  # the option that keeps the domain in host names

    def file_text(self, placement: Placement) -> str:
        return rankfile_text(placement)

    def parse(self, arguments: Sequence[str], environment: Mapping[str, str]) -> Command:
        command = super().parse(arguments, environment)
        sections = tuple(
            replace(section, options=tuple(map(self._interpret, section.options)))
            for section in command.sections
        )
        named = [name for o in command.given("parameter_file") for name in o.value.split(",")]
        prefix = Path(self.executable).resolve().parent.parent
        usual = [name.format(prefix=prefix) for name in self.parameter_files]
        from_files = filter(is_on, self._read_parameters([*named, *usual]))
        return replace(command, sections=sections, settings=(*command.settings, *from_files))

    def check(self, command: Command) -> None:
        super().check(command)
        read_policy(command)

    def request(self, command: Command, options: MachineOptions) -> Request:
        policy = read_policy(command)
        if options.cores_per_rank > 1:
            policy = replace(policy, cores=options.cores_per_rank)
        threads = policy.hardware_threads or options.hardware_threads
        hosts = self._hosts(command, policy)
        quotas = _quotas(hosts, policy, replace(options, hardware_threads=threads))
        stated = self.stated_ranks(command)
        ranks = stated or sum(quotas)
        if ranks > sum(quotas):
            quotas = _oversubscribed(hosts, quotas, ranks, policy)
        order = (deal if policy.by == "node" else fill)(quotas, ranks)
        core_order = self._core_order(command, policy, ranks)
        return Request(hosts, order, core_order, policy.cores, threads)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        executable, *arguments = super().command_line(plan, path, table)
        counts = Counter(host_of_each_rank(plan.placement))
        if _merged_names(list(counts)):
            arguments = [*self.full_names, *arguments]
        return [executable, *self._host_options(counts), *arguments]

    def _host_options(self, counts: Mapping[str, int]) -> list[str]:
        return []

    def _core_order(self, command: Command, policy: Policy, ranks: int) -> CoreOrder:
        return CoreOrder.SPREAD if policy.per_processor else CoreOrder.PACKED

    def _narrow(self, outer: list[HostEntry], inner: list[HostEntry]) -> list[HostEntry]:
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

    def _hosts(self, command: Command, policy: Policy) -> list[HostEntry]:
        first = command.sections[0]
        allocated = allocated_hosts(command)
        lines = [line for o in first.having("hostfile") for line in _hostfile_lines(o.value)]
        if not (lines or allocated) and (default := command.value("default_hostfile")):
            with contextlib.suppress(InputError):  # the one that is installed holds only comments
                lines = _hostfile_lines(default)
        listed = [entry for option in first.having("hosts") for entry in _host_list(option)]
        hosts: list[HostEntry] = []
        for source in filter(None, (allocated, _merge_lines(lines), merge_entries(listed))):
            hosts = self._narrow(hosts, source) if hosts else source
        hosts = self._in_launch_order(hosts or [this_host()], allocated)
        if policy.nolocal:
            hosts = [host for host in hosts if not is_this_host(host.name)]
        if (pair := _merged_names([h.name for h in hosts])) and not command.find("full_names"):
            raise NotPlaced(
                f"Open MPI may take {pair[0]} and {pair[1]} for one host; "
                f"add {' '.join(self.full_names)}"
            )
        if not hosts:
            raise NotPlaced("no host is left for the ranks")
        return hosts

    def _in_launch_order(
        self, hosts: list[HostEntry], allocated: list[HostEntry]
    ) -> list[HostEntry]:
        return hosts

    def _interpret(self, option: Option) -> Option:
        """Give `--mca NAME VALUE` the role of its parameter."""
        if option.role != "parameter" or not is_on(option):
            return option
        return replace(option, role=self.parameters.get(option.values[0], ""))

    def _read_parameters(self, paths: list[str]) -> Iterator[Option]:
        for path in paths:
            with contextlib.suppress(InputError, RuntimeError):
                for line in reversed(read_text(Path(path).expanduser()).splitlines()):
                    words = line.partition("#")[0].replace("=", " ", 1).split()
                    name, *value = [w for w in words if not w.endswith("-mca")] or [""]
                    if name in self.parameters:
                        label = f"{path}:{name}={''.join(value)}"
                        yield Option((label,), self.parameters[name], ("".join(value),))


class OpenMpi4(OpenMpi):
    name, title = "openmpi4", "Open MPI 4"
    grammar = openmpi_options.GRAMMAR_4
    parameters = openmpi_options.PARAMETERS_4
    variables = {f"OMPI_MCA_{name}": role for name, role in parameters.items()}  # noqa: RUF012
    parameter_files = (
        "~/.openmpi/mca-params.conf",
        "{prefix}/etc/openmpi-mca-params.conf",
        "{prefix}/../etc/openmpi/openmpi-mca-params.conf",
    )
    full_names = ("--mca", "orte_keep_fqdn_hostnames", "1")
    oversubscribe_flags = ("--oversubscribe",)
    refusals = (1,)

    def apply(self, command: Command, plan: Plan, path: str, table: str) -> Command:
        threads = ["--use-hwthread-cpus"] if plan.hardware_threads else []
        return command.without(*_REPLACED, "threads").with_options("--rankfile", path, *threads)

    def _core_order(self, command: Command, policy: Policy, ranks: int) -> CoreOrder:
        by_socket = policy.by == "processor" or not (policy.by or policy.per_processor)
        if policy.per_host and policy.cores:
            by_socket = False
        # It maps by core when it counts no more than two ranks, as before reading an allocation.
        counted = command.find("ranks", "per_host", "map") or not allocated_hosts(command)
        if by_socket and (policy.by or (ranks > 2 and counted)):
            return CoreOrder.ALTERNATE
        return super()._core_order(command, policy, ranks)

    def _in_launch_order(
        self, hosts: list[HostEntry], allocated: list[HostEntry]
    ) -> list[HostEntry]:
        position = {entry.name: index for index, entry in enumerate(allocated)}
        return sorted(hosts, key=lambda h: (not is_this_host(h.name), position.get(h.name, 0)))

    def _with_app_file(self, before: Section, path: str) -> list[Section]:
        # Beside --app, version 4 passes over the options that belong to one program.
        ignored = before.having("ranks", "hosts", "hostfile", "export", "directory")
        kept = tuple(option for option in before.options if option not in ignored)
        return super()._with_app_file(replace(before, options=kept), path)


class OpenMpi5(OpenMpi):
    name, title = "openmpi5", "Open MPI 5"
    grammar = openmpi_options.GRAMMAR_5
    parameters = openmpi_options.PARAMETERS_5
    variables = {f"PRTE_MCA_{name}": role for name, role in parameters.items()}  # noqa: RUF012
    parameter_files = ("~/.prte/mca-params.conf", "{prefix}/etc/prte-mca-params.conf")
    full_names = ("--prtemca", "prte_keep_fqdn_hostnames", "1")
    refusals = (1, 213)

    def apply(self, command: Command, plan: Plan, path: str, table: str) -> Command:
        if ":" in path:
            raise InputError("Open MPI 5 cannot open a path with ':'. Choose another.", path)
        mapping, unit = f"rankfile:file={path}", "core"
        if plan.hardware_threads:
            mapping, unit = f"{mapping}:hwtcpus", "hwthread"
        if read_policy(command).oversubscribe or shares_cores(plan.placement):
            mapping, unit = f"{mapping}:oversubscribe", f"{unit}:overload-allowed"
        plain = command.without(*_REPLACED, "threads", "oversubscribe")
        return plain.with_options("--map-by", mapping, "--bind-to", unit)

    def _host_options(self, counts: Mapping[str, int]) -> list[str]:
        return ["--host", ",".join(f"{host}:{count}" for host, count in counts.items())]


def _hostfile_lines(paths: str) -> list[HostEntry]:
    if any(line.lstrip().startswith("+") for line in _text_of_each(paths)):
        raise NotPlaced(f"{paths} names hosts by their position")
    return [line for path in paths.split(",") for line in read_host_lines(path)]


def _text_of_each(paths: str) -> list[str]:
    return [line for path in paths.split(",") for line in read_text(path).splitlines()]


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


def _merged_names(names: list[str]) -> tuple[str, str] | None:
    """Two hosts that look alike once Open MPI has cut off their domains."""
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(short_name(name), name)) != name:
            return other, name
    return None


def _quotas(hosts: list[HostEntry], policy: Policy, options: MachineOptions) -> list[int]:
    """How many ranks each host takes before the next one gets any."""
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


def _oversubscribed(
    hosts: list[HostEntry], quotas: list[int], ranks: int, policy: Policy
) -> list[int]:
    """Spread the ranks that exceed the slots evenly."""
    problem = f"{ranks:,} ranks do not fit on {sum(quotas):,} slots"
    if policy.per_host or policy.per_processor or (policy.cores or 1) > 1:
        raise NotPlaced(problem)
    if not policy.oversubscribe:
        if any(host.slots is None for host in hosts):
            raise NotPlaced(f"{problem}, going by the cores that can be seen from here")
        raise InputError(f"{problem}. Add hosts, or allow it with --oversubscribe.")
    spare = [(h.max_slots or ranks) - quota for h, quota in zip(hosts, quotas, strict=True)]
    extra = Counter(deal(spare, ranks - sum(quotas)))
    if sum(quotas) + extra.total() < ranks:
        raise NotPlaced(f"{problem}, and max_slots allows too few more")
    return [quota + extra[host] for host, quota in enumerate(quotas)]
