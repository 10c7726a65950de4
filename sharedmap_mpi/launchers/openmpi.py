"""Open MPI 4 and 5, which take a rankfile of logical cores."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, NotPlaced
from ..files import read_text
from ..machine.hosts.hostfile import HostEntry
from ..machine.hosts.names import is_this_host
from ..machine.options import MachineOptions
from ..placement_files.hosts import host_of_each_rank
from . import openmpi_options
from .binding import shares_cores
from .command import Option, Section
from .launcher import Command, Launcher, Plan, is_on
from .openmpi_hosts import host_quotas, merged_names, named_hosts, oversubscribed_quotas
from .openmpi_options import Policy, read_policy
from .request import CoreOrder, DefaultOrder, allocated_hosts, deal, fill

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

_FILES_VARIABLE = "OMPI_MCA_mca_base_param_files"
_REPLACED = ("map", "bind", "bind_to_core", "per_host", "one_per_host", "per_processor", "cores")


class OpenMpi(Launcher):
    file_name = "rankfile"
    rank_variable = "OMPI_COMM_WORLD_RANK"
    per_host_flag = "-N"
    parameters: Mapping[str, str]  # the role of each MCA parameter
    parameter_files: tuple[str, ...]  # strongest first; {prefix} is where it is installed
    full_names: tuple[str, ...]  # the option that keeps the domain in host names

    def file_text(self, placement: Placement) -> str:
        from ..placement_files.rankfile import rankfile_text

        return rankfile_text(placement)

    def parse(self, arguments: Sequence[str], environment: Mapping[str, str]) -> Command:
        command = super().parse(arguments, environment)
        sections = tuple(
            replace(section, options=tuple(map(self._interpret, section.options)))
            for section in command.sections
        )
        named = [name for o in command.given("parameter_file") for name in o.value.split(",")]
        named += filter(None, re.split("[,:]", environment.get(_FILES_VARIABLE, "")))
        prefix = environment.get("OPAL_PREFIX") or Path(self.executable).resolve().parent.parent
        usual = [name.format(prefix=prefix) for name in self.parameter_files]
        from_files = filter(is_on, self._read_parameters([*named, *usual]))
        return replace(command, sections=sections, settings=(*command.settings, *from_files))

    def check(self, command: Command) -> None:
        super().check(command)
        read_policy(command)

    def request(self, command: Command, options: MachineOptions) -> DefaultOrder:
        policy = read_policy(command)
        if options.cores_per_rank > 1:
            policy = replace(policy, cores=options.cores_per_rank)
        threads = policy.hardware_threads or options.hardware_threads
        hosts = self._hosts(command, policy)
        quotas = host_quotas(hosts, policy, replace(options, hardware_threads=threads))
        stated = self.stated_ranks(command)
        ranks = stated or sum(quotas)
        if ranks > sum(quotas):
            quotas = oversubscribed_quotas(hosts, quotas, ranks, policy, command)
        order = (deal if policy.by == "node" else fill)(quotas, ranks)
        core_order = self._core_order(command, policy, ranks)
        owns_processor = bool(policy.per_processor) and not command.find("bind", "bind_to_core")
        return DefaultOrder(hosts, order, core_order, policy.cores, threads, owns_processor)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        executable, *arguments = super().command_line(plan, path, table)
        counts = Counter(host_of_each_rank(plan.placement))
        if merged_names(list(counts)):
            arguments = [*self.full_names, *arguments]
        return [executable, *self._host_options(counts), *arguments]

    def _host_options(self, counts: Mapping[str, int]) -> list[str]:
        return []

    def _core_order(self, command: Command, policy: Policy, ranks: int) -> CoreOrder:
        return CoreOrder.SPREAD if policy.per_processor else CoreOrder.PACKED

    def _hosts(self, command: Command, policy: Policy) -> list[HostEntry]:
        allocated = allocated_hosts(command)
        hosts = self._in_launch_order(named_hosts(command, allocated), allocated)
        if policy.nolocal:
            hosts = [host for host in hosts if not is_this_host(host.name)]
        if (pair := merged_names([h.name for h in hosts])) and not command.find("full_names"):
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


def _variables(prefix: str, parameters: Mapping[str, str]) -> dict[str, str]:
    return {prefix + name: role for name, role in parameters.items()}


class OpenMpi4(OpenMpi):
    name, title = "openmpi4", "Open MPI 4"
    grammar = openmpi_options.GRAMMAR_4
    parameters = openmpi_options.PARAMETERS_4
    variables = _variables("OMPI_MCA_", parameters)
    parameter_files = (
        "~/.openmpi/mca-params.conf",
        "{prefix}/etc/openmpi-mca-params.conf",
        "{prefix}/../etc/openmpi/openmpi-mca-params.conf",
    )
    full_names = ("--mca", "orte_keep_fqdn_hostnames", "1")
    oversubscribe_flags = ("--oversubscribe",)
    refusals: Container[int] = (1,)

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
    variables = _variables("PRTE_MCA_", parameters)
    parameter_files = (
        "~/.prte/mca-params.conf",
        "{prefix}/etc/prte-mca-params.conf",
        "{prefix}/../etc/prte/prte-mca-params.conf",
    )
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
