"""MPICH's hydra, which MVAPICH ships too, and Intel MPI's descendant of it."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence

from ..errors import InputError
from ..files import read_text
from ..reasons import because
from .app_file import AppFileSyntax
from .binding import helper_words
from .command import Option
from .grammar import Grammar
from .helped import changes_cpus, obstacle_to_helper, with_helper
from .launcher import (
    PROGRAM,
    Launcher,
    MethodLimits,
    Objections,
    Placed,
    Plan,
    SurveyedJob,
    programs_have_own_hosts,
    with_counts,
    with_variables,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..mapping.placement import Placement

_PASSED_ON = (
    "genvlist= genvnone genvall envlist= envnone envall launcher-exec= rmk= "
    "bootstrap-exec= enable-x disable-x demux= iface= localhost= usize= v verbose launcher= "
    "bootstrap= disable-auto-cleanup dac enable-auto-cleanup disable-hostname-propagation profile "
    "enable-hostname-propagation print-all-exitcodes "
)
_SHARED_OPTIONS = {
    "ranks": "n= np=",
    "hosts": "host= hosts= hostlist= machine= machines= machinelist=",
    "export": "env== genv==",
    "directory": "wdir=",
    "app": "configfile=",
    "output": "outfile-pattern= errfile-pattern= outfile= errfile=",
    "info": "h help V version info",
}
_LABELS = "l prepend-rank prepend-pattern= "
_LONGEST_RANK_MAP = 128  # hydra 5 crashes on a longer one


class Hydra(Launcher):
    commands = ("mpiexec", "mpirun", "mpiexec.mpich", "mpiexec.hydra")
    daemons = ("hydra_pmi_proxy", "hydra_bstrap_proxy", "pmi_proxy")
    binds_cores = False
    rank_variable = "PMI_RANK"
    local_rank_variable = "MPI_LOCALRANKID"
    size_variable = "PMI_SIZE"
    per_host_flag = "-ppn"
    refusals = (2, 255)

    def _lines_by_name(self, job: SurveyedJob) -> dict[str, HostEntry]:
        """The first line of each host, which says how the launcher is to reach it."""
        return {entry.name: entry for entry in reversed(self.named_hosts(job.command))}


class Mpich(Hydra):
    """The command stays as it is, and the helper gives each process its new rank.

    Hydra itself goes on using the old numbers, for a rank's program and for its output. Where
    that would show, version 5 is given a map of ranks to hosts instead.
    """

    name, title = "mpich", "MPICH"
    host_variable = "PMI_HOSTNAME"
    renumbers = takes_logins = True
    grammar = Grammar(
        {
            **_SHARED_OPTIONS,
            "hostfile": "f= hostfile= machinefile=",
            "per_host": "ppn=",
            "order": "skip-launch-node order-nodes=",
            "memory": "membind=",
            "fixed": "rankmap=",
            "unsupported": "pmi-port hybrid-hosts",  # no socket to relay; no shared paths
            "label": _LABELS + "output-from=",
            "effect": "nameserver=",
            "": _PASSED_ON + "topolib= gpus-per-proc= g= gpu-subdevs-per-proc= memory-alloc-kinds= "
            "bind-to= binding= map-by=",
        }
    )
    variables = {  # noqa: RUF012
        "HYDRA_HOST_FILE": "hostfile",
        "HYDRA_MEMBIND": "memory",
        "MPIEXEC_PREFIX_DEFAULT": "label",
        "MPIEXEC_PREFIX_STDOUT": "label",
        "MPIR_CVAR_PMI_VERSION": "pmi",
    }

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.search(r"HYDRA build details:\s*Version:\s*(\S+)", text)
        return match[1] if match else None

    def survey_rules(self, job: SurveyedJob) -> Objections:
        yield obstacle_to_helper(job)
        if not self._maps_ranks(job) and (obstacle := _obstacle_to_renumbering(job)):
            needs = f"MPICH 5 and up to {_LONGEST_RANK_MAP} ranks"
            problem = f"a job with {obstacle} can be placed only under {needs}"
            yield because("unsupported-option", problem)

    def limits(self, job: SurveyedJob) -> MethodLimits:
        if self._maps_ranks(job):
            mixes = not programs_have_own_hosts(job.command)
            # Hydra dies if it has input for a rank 0 that is not on its first host.
            return MethodLimits(
                orders_hosts=not job.command.find("memory"), mixes_programs=mixes, keeps_rank0=True
            )
        return MethodLimits(renumbers=True, mixes_programs=False)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        from ..placement_files.mpich import machine_line

        if not self._maps_ranks(job):
            return with_helper(Placed(job.command), job, slot_of_rank, relay=True, renumber=True)
        survey, path, lines = job.survey, job.path("hosts"), self._lines_by_name(job)
        text = "".join(
            machine_line(lines.get(host.name) or job.machine.locate(slots[0])[0], len(slots))
            for host, slots in zip(survey.hosts, survey.slots_of_host, strict=True)
        )
        rank_map = ",".join(str(survey.slots[slot].host) for slot in slot_of_rank)
        plain = with_counts(
            job.command.without("hosts", "hostfile", "per_host", "order"), survey, "-n"
        )
        # How hydra walks a list that names a host twice, or binds under a map, is not written down.
        placed = Placed(
            plain.with_options("-f", path, "-rankmap", rank_map), {path: text}, needs_trial=True
        )
        return with_helper(placed, job, slot_of_rank, relay=True)

    def file_text(self, placement: Placement) -> str:
        from ..placement_files.mpich import machine_file_text

        return machine_file_text(placement)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        helper = helper_words(self.rank_variable, table, relay=True)
        return [self.executable, "-f", path, "-n", str(len(plan.placement.pe)), *helper, PROGRAM]

    def _maps_ranks(self, job: SurveyedJob) -> bool:
        """True if -rankmap is needed and works. Hydra 4 takes it and then ignores it."""
        able = re.match(r"([5-9]|\d\d)\.", self.version) is not None
        wanted = _obstacle_to_renumbering(job) or job.command.has_several_programs
        return able and bool(wanted) and len(job.survey.slots) <= _LONGEST_RANK_MAP

    def _settings(self, environment: Mapping[str, str]) -> Iterator[Option]:
        prefix = os.path.dirname(os.path.dirname(os.path.realpath(self.executable)))
        home = os.path.join(environment.get("HOME", ""), ".mpiexec.hydra.conf")
        paths = (environment.get("HYDRA_CONFIG_FILE"), home, f"{prefix}/etc/mpiexec.hydra.conf")
        path = next((path for path in paths if path and os.path.isfile(path)), None)
        with contextlib.suppress(InputError):
            lines = read_text(path).splitlines() if path else []
            words = [word for line in lines for word in line.partition("#")[0].split()]
            for option in (o for section in self.grammar.sections(words) for o in section.options):
                if option.role in ("fixed", "unsupported", "output", "label"):
                    yield Option((f"{path}:{option.words[0]}",), "unsupported", ("on",))
        yield from super()._settings(environment)


class IntelMpi(Hydra):
    """A machine file sends each rank to its host, where Intel MPI pins it as it would have."""

    name, title = "intel", "Intel MPI"
    host_variable = "HYDRA_BSTRAP_LOCALHOST"
    app_file = AppFileSyntax(
        comment=r"#.*",
        # Quotes count only around whole words.
        unclear=r"""[\\']|""|\S"(?=\S)|(?<!\S)"(?![^"]*\S"(?!\S))|:(?=\s*$)""",
        word=r'"([^"]+)"|(\S+)',
    )
    grammar = Grammar(
        {
            **_SHARED_OPTIONS,
            "hostfile": "f= hostfile= machinefile= machine=",
            "per_host": "ppn= perhost= grr=",
            "order": "nolocal rr",
            "unsupported": "hosts-group= gtool= gtoolfile= gdb gdba= tva= idb",
            "label": _LABELS + "prepend-timestamp",
            "input": "s=",
            "effect": "nameserver= trace check-mpi check_mpi check trace-imbalance "
            "trace-collectives trace-pt2pt aps mps",
            "directory": "wdir= gwdir=",
            "lookup": "path= gpath=",
            "": _PASSED_ON + "genvexcl= envexcl= silent-abort prot gdb-args= print-rank-map "
            "bootstrap-exec-args= branch-count= tmpdir= ordered-output pmi-connect= pmi-aggregate "
            "pmi-noaggregate binding= bind-to= map-by= cpu-bind= tune=",
        }
    )
    variables = {  # noqa: RUF012
        "I_MPI_HYDRA_HOST_FILE": "hostfile",
        "I_MPI_PERHOST": "per_host",
        "I_MPI_HYDRA_HOSTS_GROUP": "unsupported",
        "I_MPI_GTOOL": "unsupported",
    }
    _OUR_HOSTS: Mapping[str, str] = {"I_MPI_JOB_RESPECT_PROCESS_PLACEMENT": "0"}

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.search(r"Intel\(R\) MPI Library.*Version (\S+)", text)
        return match[1] if match else None

    def survey_rules(self, job: SurveyedJob) -> Objections:
        yield obstacle_to_helper(job) if job.rebinds else None

    def limits(self, job: SurveyedJob) -> MethodLimits:
        mixes = not programs_have_own_hosts(job.command)
        return MethodLimits(orders_hosts=not obstacle_to_helper(job), mixes_programs=mixes)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        command, path, lines = job.command, job.path("hosts"), self._lines_by_name(job)
        logins = {name: " ".join([entry.login, *entry.extras]) for name, entry in lines.items()}
        names = map(job.host_of, slot_of_rank)
        text = "".join(f"{logins.get(name, name)}\n" for name in names)
        plain = with_counts(
            command.without("hosts", "hostfile", "per_host", "order"), job.survey, "-n"
        )
        ours = plain.with_options("-machinefile", path).with_environment(self._OUR_HOSTS)
        # A program's own settings decide the pinning on a host where it comes first.
        own_settings = command.has_several_programs and bool(command.given("export"))
        doubtful = own_settings or any(host.is_guess for host in job.survey.hosts)
        placed = Placed(ours, {path: text}, needs_trial=doubtful)
        if not changes_cpus(job, slot_of_rank):
            return placed
        check = "" if job.rebinds else "process"
        return with_helper(placed, job, slot_of_rank, relay=False, check=check)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        size = ["-genv", "I_MPI_PIN", "0", "-n", str(len(plan.placement.pe))]
        helper = helper_words(self.rank_variable, table, relay=False)
        argv = [self.executable, "-machinefile", path, *size, *helper, PROGRAM]
        return with_variables(self._OUR_HOSTS, argv)


def _obstacle_to_renumbering(job: SurveyedJob) -> str:
    command = job.command
    by_rank = [option for option in command.given("output") if "%r" in option.value]
    version = command.exports.get("MPIR_CVAR_PMI_VERSION") or command.value("pmi")
    if version not in ("", "1") or (job.survey.pmi != "socket" and not job.survey.estimated):
        return "another protocol than PMI-1"
    return str(command.find("label") or next(iter(by_rank), ""))
