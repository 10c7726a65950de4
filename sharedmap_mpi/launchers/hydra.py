"""MPICH's hydra and Intel MPI's descendant of it. Both take a machine file."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, NotPlaced
from ..files import read_text
from ..machine.hosts.hostfile import HostEntry, merge_entries, parse_host_list, read_host_lines
from ..machine.hosts.names import is_this_host, match_names
from ..machine.hosts.scheduler import this_host
from ..machine.node.hwloc import allowed_cpus
from ..machine.node.sysfs import read_sysfs
from ..machine.options import MachineOptions
from ..placement_files.hosts import line_of_each_rank
from ..placement_files.mpich import machine_file_text
from .binding import helper_words
from .command import Option, whole_number
from .grammar import Grammar
from .launcher import Command, Launcher, Plan, already_fixed, is_on
from .request import DefaultOrder, allocated_hosts, fill

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

_OUTPUT = (
    "l prepend-rank prepend-pattern= outfile-pattern= errfile-pattern= outfile= errfile= "
    "print-all-exitcodes "
)
_PASSED_ON = (
    "genvlist= genvnone genvall envlist= envnone envall wdir= launcher-exec= "
    "bootstrap-exec= enable-x disable-x demux= iface= localhost= nameserver= usize= v verbose "
    "disable-auto-cleanup dac enable-auto-cleanup disable-hostname-propagation profile "
    "enable-hostname-propagation "
)
_SHARED_OPTIONS = {
    "ranks": "n= np=",
    "hosts": "host= hosts= hostlist= machine= machines= machinelist=",
    "export": "env== genv==",
    "app": "configfile=",
    "scheduler": "rmk=",
    "bootstrap": "launcher= bootstrap=",
    "info": "h help V version info",
}
_LONGEST_RANK_MAP = 128


class Hydra(Launcher):
    binds_cores = False
    rank_variable = "PMI_RANK"
    per_host_flag = "-ppn"
    refusals = (2, 255)

    def _lines(self, command: Command) -> list[HostEntry]:
        """The hosts that the user names, one entry for each mention. Empty if there are none."""
        options = command.sections[0].having("hosts", "hostfile", "machinefile")
        option = options[-1] if options else command.find("hostfile")
        if option is None:
            return []
        if option.role == "hosts":
            return [e for item in option.value.split(",") if item for e in parse_host_list(item)]
        lines = read_host_lines(option.value)
        if special := next((line for line in lines if line.extras or line.user), None):
            word = special.extras[0] if special.extras else special.login
            raise NotPlaced(f"{word} in {option.value} cannot be combined with a placement")
        return lines

    def _request(self, command: Command, lines: list[HostEntry], quotas: list[int]) -> DefaultOrder:
        """Hydra walks the lines again and again, and takes each line's quota from it."""
        if command.find("nolocal"):
            quotas = [0 if is_this_host(e.name) else n for e, n in zip(lines, quotas, strict=True)]
        hosts = merge_entries([replace(line, states_slots=False) for line in lines])
        index = {host.name: position for position, host in enumerate(hosts)}
        spelled = {
            line.name: match_names([line.name], index)[line.name]
            for line in lines
            if line.name not in index
        }
        host_of_line = [index[spelled.get(line.name, line.name)] for line in lines]
        order = fill(quotas, self.stated_ranks(command) or sum(quotas))
        return DefaultOrder(hosts, [host_of_line[line] for line in order])

    def _allocated(self, command: Command) -> list[HostEntry]:
        return [] if command.value("scheduler") == "user" else allocated_hosts(command)


class Mpich(Hydra):
    name, title = "mpich", "MPICH"
    grammar = Grammar(
        {
            **_SHARED_OPTIONS,
            "hostfile": "f= hostfile= machinefile=",
            "per_host": "ppn=",
            "nolocal": "skip-launch-node",
            "bind": "bind-to= binding=",
            "fixed": "rankmap= map-by= order-nodes= membind=",
            "unsupported": "pmi-port hybrid-hosts",  # no socket to relay; no shared paths
            "output": _OUTPUT + "output-from=",
            "": _PASSED_ON + "topolib= gpus-per-proc= g= memory-alloc-kinds=",
        }
    )
    variables = {  # noqa: RUF012
        "HYDRA_HOST_FILE": "hostfile",
        "HYDRA_RMK": "scheduler",
        "HYDRA_LAUNCHER": "bootstrap",
        "HYDRA_BOOTSTRAP": "bootstrap",
        "HYDRA_BINDING": "bind",
        "HYDRA_MAPPING": "fixed",
        "HYDRA_MEMBIND": "fixed",
        "MPIR_CVAR_PMI_VERSION": "pmi",
        "MV2_CPU_MAPPING": "fixed",
    }

    def renumbers(self, ranks: int) -> bool:
        """Hydra 4 takes -rankmap and then ignores it, and hydra 5 crashes on a long one."""
        return ranks > _LONGEST_RANK_MAP or not re.match(r"([5-9]|\d\d)\.", self.version)

    def file_text(self, placement: Placement) -> str:
        return machine_file_text(placement)

    def request(self, command: Command, options: MachineOptions) -> DefaultOrder:
        lines = self._lines(command) or self._allocated(command) or [this_host()]
        _check_order_under_slurm(command, lines)
        per_host = command.number("per_host")
        if per_host:  # neighbouring lines of one host count as one
            lines = [e for i, e in enumerate(lines) if not i or e.name != lines[i - 1].name]
        quotas = [per_host or (1 if line.slots is None else line.slots) for line in lines]
        width, threads = _read_binding(command)
        request = self._request(command, lines, quotas)
        if self.renumbers(len(request.host_of_rank)):
            _check_renumbering(command)
        return replace(request, cores_per_rank=width, hardware_threads=threads)

    def check(self, command: Command) -> None:
        super().check(command)
        _read_binding(command)

    def apply(self, command: Command, plan: Plan, path: str, table: str) -> Command:
        plain = command.without("hosts", "hostfile", "per_host", "bind", "nolocal")
        placed = plain.with_options("-f", path)
        if not self.renumbers(len(plan.placement.pe)):
            lines = ",".join(map(str, line_of_each_rank(plan.placement)))
            placed = placed.with_options("-rankmap", lines)
        return placed.with_prefix(helper_words(self.rank_variable, table, relay=True))

    def _settings(self, environment: Mapping[str, str]) -> Iterator[Option]:
        prefix = Path(self.executable).resolve().parent.parent
        home = os.path.join(environment.get("HOME", ""), ".mpiexec.hydra.conf")
        paths = (environment.get("HYDRA_CONFIG_FILE"), home, f"{prefix}/etc/mpiexec.hydra.conf")
        path = next((path for path in paths if path and os.path.isfile(path)), None)
        with contextlib.suppress(InputError):
            lines = read_text(path).splitlines() if path else []
            words = [word for line in lines for word in line.partition("#")[0].split()]
            for option in (o for section in self.grammar.sections(words) for o in section.options):
                if option.role in ("hosts", "hostfile", "per_host", "bind", "fixed"):
                    yield Option((f"{path}:{option.words[0]}",), "unsupported", ("on",))
        yield from super()._settings(environment)


class IntelMpi(Hydra):
    name, title = "intel", "Intel MPI"
    grammar = Grammar(
        {
            **_SHARED_OPTIONS,
            "hostfile": "f= hostfile=",
            "machinefile": "machinefile= machine=",
            "per_host": "ppn= perhost= grr=",
            "nolocal": "nolocal",
            "fixed": "rr binding= bind-to= map-by= cpu-bind=",
            "unsupported": "hosts-group= gtool= gtoolfile= gdb gdba= tva= idb aps mps path= gpath=",
            "output": _OUTPUT + "prepend-timestamp print-rank-map",
            "": _PASSED_ON + "s= gwdir= genvexcl= envexcl= silent-abort prot gdb-args= trace "
            "check-mpi check_mpi check trace-imbalance trace-collectives bootstrap-exec-args= "
            "branch-count= tmpdir= ordered-output pmi-connect= pmi-aggregate pmi-noaggregate",
        }
    )
    variables = {  # noqa: RUF012
        "I_MPI_HYDRA_HOST_FILE": "hostfile",
        "I_MPI_HYDRA_RMK": "scheduler",
        "I_MPI_PERHOST": "per_host",
        "I_MPI_PIN": "switch",
        "I_MPI_PIN_DOMAIN": "domain",
        "I_MPI_PIN_PROCESSOR_LIST": "fixed",
        "I_MPI_PIN_PROCESSOR_EXCLUDE_LIST": "fixed",
        "I_MPI_PIN_ORDER": "fixed",
        "I_MPI_HYDRA_HOSTS_GROUP": "unsupported",
        "I_MPI_GTOOL": "unsupported",
    }

    def check(self, command: Command) -> None:
        super().check(command)
        self._read_domain(command)

    def request(self, command: Command, options: MachineOptions) -> DefaultOrder:
        lines = self._lines(command)
        if command.given("machinefile"):
            quotas = [1 if line.slots is None else line.slots for line in lines]
        else:
            allocated = [] if lines else self._allocated(command)
            merged = merge_entries([replace(line, states_slots=False) for line in lines])
            lines = merged or allocated or [this_host()]
            per_host = command.number("per_host")
            quotas = [per_host or (allocated and e.slots) or _physical_cores() for e in lines]
        width = self._read_domain(command)
        request = self._request(command, lines, quotas)
        return replace(request, cores_per_rank=width, shares_host=True)

    def apply(self, command: Command, plan: Plan, path: str, table: str) -> Command:
        plain = command.without("hosts", "hostfile", "machinefile", "per_host", "nolocal")
        return (
            plain.without("switch")
            .without_export("I_MPI_PIN")
            .with_options("-machinefile", path, "-genv", "I_MPI_PIN", "0")
            .with_environment({"I_MPI_JOB_RESPECT_PROCESS_PLACEMENT": "0"})
            .with_prefix(helper_words(self.rank_variable, table, relay=False))
        )

    def _read_domain(self, command: Command) -> int | None:
        """The cores per rank that Intel's pinning asks for. Other wishes raise `NotPlaced`."""
        exported = [
            Option((f"{name}={value}",), self.variables[name], (value,))
            for name, value in command.exports.items()
            if name in self.variables
        ]
        inside = replace(command, settings=(*filter(is_on, exported), *command.settings))
        if option := inside.find("fixed"):
            raise already_fixed(option)
        if (option := inside.find("switch")) and not is_on(replace(option, role="")):
            raise NotPlaced(f"{option} asks for unbound ranks")
        option = inside.find("domain")
        if option is None or option.value in ("auto", "auto:compact", "omp", "omp:compact"):
            return None
        size = option.value.removesuffix(":compact").replace("core", "1")
        if not size.isdigit():
            raise already_fixed(option)
        return whole_number(size, option)

    def _split(self, line: str) -> list[str]:
        if "\\" in line or "'" in line or line.count('"') % 2:
            raise NotPlaced("the quoting in the configuration file is not understood")
        return shlex.split(line)


def _read_binding(command: Command) -> tuple[int | None, bool]:
    """The width in `-bind-to core:4`, and whether it counts hardware threads."""
    option = command.find("bind")
    if option is None:
        return None, False
    unit, _, count = option.value.partition(":")
    if unit not in ("core", "hwthread"):
        raise already_fixed(option)
    return whole_number(count or "1", option), unit == "hwthread"


def _check_renumbering(command: Command) -> None:
    """Hydra itself goes on using the old numbers, for a rank's program and its output."""
    pmi = command.find("pmi") if command.value("pmi") != "1" else None
    obstacle = command.find("output") or pmi or (command.sections[1:] and "several programs")
    if obstacle:
        raise NotPlaced(
            f"a job with {obstacle} can be placed only under MPICH 5 and up to "
            f"{_LONGEST_RANK_MAP} ranks"
        )


def _check_order_under_slurm(command: Command, lines: list[HostEntry]) -> None:
    """Through srun, hydra's n-th host is the n-th in Slurm's order, whatever its name."""
    if "SLURM_JOB_ID" in command.environment and command.value("bootstrap") in ("", "slurm"):
        position = {host.name: index for index, host in enumerate(allocated_hosts(command))}
        order = [position.get(name, 0) for name in dict.fromkeys(line.name for line in lines)]
        if order != sorted(order):
            raise NotPlaced("hydra mixes up hosts that are not listed in the allocation's order")


def _physical_cores() -> int:
    """Intel MPI's ranks per host: the cores that it may use here, as the kernel lists them."""
    cores = layout.cores if (layout := read_sysfs()) else ()
    return sum(not allowed_cpus().isdisjoint(core.os_cpus) for core in cores) or 1
