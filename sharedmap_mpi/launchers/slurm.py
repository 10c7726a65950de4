"""Slurm's srun, which takes an arbitrary distribution from a file with a line per rank."""

from __future__ import annotations

import os
import re
import shutil
from collections import Counter
from dataclasses import replace

from ..errors import NotPlaced
from ..machine.hosts import ranges
from ..machine.hosts.hostfile import HostEntry
from ..machine.options import MachineOptions
from ..placement_files.hosts import host_index_of_each_rank
from ..processes import output_of
from .binding import helper_words
from .grammar import GetoptGrammar
from .insides import count_cores
from .launcher import Command, Launcher, Plan, already_fixed
from .request import CoreOrder, DefaultOrder, allocated_hosts, deal, fill

_OPTIONS = {
    "ranks": "n= ntasks=",
    "nodes": "N= nodes=",
    "hosts": "w= nodelist=",
    "excluded": "x= exclude=",
    "per_host": "ntasks-per-node= tasks-per-node=",
    "cores": "c= cpus-per-task=",
    "order": "m= distribution=",
    "bind": "cpu-bind= cpu_bind=",
    "hint": "hint=",
    "threads": "threads-per-core=",
    "overcommit": "O overcommit",
    "exact": "exact exclusive",
    "mpi": "mpi=",
    "fixed": "ntasks-per-core= ntasks-per-socket= mem-bind= mem_bind= B= extra-node-info=",
    "unsupported": "multi-prog bcast container= jobid= r= relative= het-group= Z no-allocate "
    "ntasks-per-gpu= F= nodefile= M= clusters= pty",
    "output": "o= output= e= error= i= input= l label prolog= epilog=",
    "info": "h help usage V version test-only",
    "": "A= account= acctg-freq= accel-bind= b= begin= bb= bbf= bcast-exclude= C= constraint= "
    "cluster-constraint= comment= compress contiguous core-spec= S= cores-per-socket= cpu-freq= "
    "cpus-per-gpu= D= chdir= d= dependency= deadline= delay-boot= E preserve-env "
    "export= G= gpus= gpu-bind= gpu-freq= gpus-per-node= gpus-per-socket= gpus-per-task= gres= "
    "gres-flags= H hold I immediate J= job-name= K kill-on-bad-exit k no-kill L= licenses= "
    "mail-type= mail-user= mcs-label= mem= mem-per-cpu= mem-per-gpu= mincpus= msg-timeout= "
    "network= nice open-mode= overlap p= partition= power= prefer= priority= profile= propagate "
    "Q quiet q= qos= quit-on-interrupt reboot reservation= resv-ports s oversubscribe send-libs "
    "signal= slurmd-debug= sockets-per-node= spread-job switches= T= threads= t= time= time-min= "
    "task-epilog= task-prolog= thread-spec= tmp= tres-bind= tres-per-task= u unbuffered "
    "use-min-nodes v verbose W= wait= wckey= whole X disable-status",
}
_PLAIN_BINDINGS = {"cores", "core", "threads", "thread", "verbose", "v", "quiet", "q"}
_SCONTROL_SECONDS = 5


class Srun(Launcher):
    name, title = "slurm", "Slurm"
    grammar = GetoptGrammar(_OPTIONS, optional="IKk")
    variables = {  # noqa: RUF012
        "SLURM_NTASKS": "job_ranks",
        "SLURM_NPROCS": "job_ranks",
        "SLURM_NTASKS_PER_NODE": "per_host",
        "SRUN_CPUS_PER_TASK": "cores",
        "SLURM_CPUS_PER_TASK": "job_cores",
        "SLURM_DISTRIBUTION": "order",
        "SLURM_CPU_BIND": "bind",
        "SLURM_HINT": "hint",
        "SLURM_THREADS_PER_CORE": "threads",
        "SLURM_OVERCOMMIT": "overcommit",
        "SLURM_MPI_TYPE": "mpi",
        "SLURM_HOSTFILE": "fixed",
        "SLURM_MEM_BIND": "fixed",
        "MPICH_RANK_REORDER_METHOD": "fixed",
        "SLURM_HET_SIZE": "unsupported",
        "SLURM_BCAST": "unsupported",
        "SLURM_CONTAINER": "unsupported",
        "SLURM_STDOUTMODE": "output",
        "SLURM_STDERRMODE": "output",
        "SLURM_LABELIO": "output",
    }
    binds_cores = False
    rank_variable = "SLURM_PROCID"
    per_host_flag = "--ntasks-per-node"
    oversubscribe_flags = ("--overcommit",)
    refusals = (1, 2, 137)

    def check(self, command: Command) -> None:
        super().check(command)
        if len(command.sections) > 1:
            raise NotPlaced("a heterogeneous step cannot take an arbitrary distribution")
        if (order := command.find("order")) and not re.match(r"(block|\*)(:|$)", order.value):
            raise already_fixed(order)
        if (bind := command.find("bind")) and not set(bind.value.split(",")) <= _PLAIN_BINDINGS:
            raise already_fixed(bind)
        if "SLURM_JOB_ID" not in command.environment:
            raise NotPlaced("outside an allocation the hosts are not known; use salloc or sbatch")
        if "CRAY_MPICH_VERSION" in command.environment:
            raise NotPlaced("Cray MPICH takes its order from `sharedmap rankfile --launcher cray`")

    def stated_ranks(self, command: Command) -> int | None:
        return command.number("ranks") or command.number("job_ranks")

    def request(self, command: Command, options: MachineOptions) -> DefaultOrder:
        hosts = _step_hosts(command)
        config = _configuration()
        _check_pmi(command, config)
        per_host = command.number("per_host")
        ranks = self.stated_ranks(command) or len(hosts) * (per_host or 1)
        if ranks < len(hosts):
            raise NotPlaced("with fewer ranks than nodes, Slurm chooses the nodes")
        if per_host and ranks == per_host * len(hosts):
            counts = [per_host] * len(hosts)
        else:
            counts = _block_counts(command, hosts, ranks, "CR_PACK_NODES" in config)
        in_order = command.value("order").partition(":")[2].startswith("block")
        return DefaultOrder(
            _with_step_cpus(command, hosts, counts),
            fill(counts, ranks),
            CoreOrder.SPREAD if in_order else CoreOrder.ALTERNATE,
            command.number("cores") or command.number("job_cores"),
            _counts_threads(command, hosts, options) and options.cores_per_rank == 1,
        )

    def apply(self, command: Command, plan: Plan, path: str, table: str) -> Command:
        plain = command.without("ranks", "nodes", "hosts", "excluded", "order", "bind")
        fullest = max(Counter(host_index_of_each_rank(plan.placement)).values())
        if fullest != command.number("per_host"):  # srun ignores it, but not beside a host file
            plain = plain.without("per_host")
        placed = plain.with_options(
            f"--ntasks={len(plan.placement.pe)}",
            f"--nodelist={os.path.join('.', path)}",  # a file, for the slash in it
            "--distribution=arbitrary",
            "--cpu-bind=none",
        )
        return placed.with_prefix(helper_words(self.rank_variable, table, relay=True))


def _step_hosts(command: Command) -> list[HostEntry]:
    """The nodes of the step, in the allocation's order, where they do not depend on other steps."""
    hosts = allocated_hosts(command)
    if not hosts:
        raise NotPlaced("SLURM_JOB_NODELIST is not set")
    nodes = command.find("nodes")
    wanted = command.number("nodes") if nodes and "-" not in nodes.value else len(hosts)
    if nodes and "-" in nodes.value and nodes.value != f"{len(hosts)}-{len(hosts)}":
        raise NotPlaced(f"with {nodes}, Slurm chooses the nodes")
    for option in command.given("hosts", "excluded"):
        if "/" in option.value:
            raise already_fixed(option)
        named = set(ranges.expand(option.value))
        if option.role == "excluded":
            hosts = [host for host in hosts if host.name not in named]
        elif not named <= {host.name for host in hosts}:
            raise NotPlaced(f"{option} names a node outside the allocation")
        elif len(named) == wanted:
            hosts = [host for host in hosts if host.name in named]
    if len(hosts) != wanted:
        raise NotPlaced("Slurm chooses the nodes of this step; name them with -N and -w")
    return hosts


def _block_counts(command: Command, hosts: list[HostEntry], ranks: int, packs: bool) -> list[int]:
    """Slurm evens out the tasks as far as each node's CPUs go, unless the site has it pack them."""
    width = command.number("cores") or 1
    room = [max((host.cpus or host.slots or 1) // width, 1) for host in hosts]
    if ranks > sum(room) and not command.find("overcommit"):
        raise NotPlaced(f"{ranks:,} ranks do not fit on {sum(room):,} slots without --overcommit")
    fitting, rest = min(ranks, sum(room)) - len(hosts), [count - 1 for count in room]
    counts = Counter((fill if packs and any(rest) else deal)(rest, fitting))
    counts.update(fill([1] * len(hosts), ranks - fitting))
    return [counts[host] for host in range(len(hosts))]


def _with_step_cpus(command: Command, hosts: list[HostEntry], counts: list[int]) -> list[HostEntry]:
    """With -c or --exact, a step gets only the CPUs that it needs, and Slurm picks them."""
    if not command.find("cores", "exact"):
        return hosts
    width = command.number("cores") or 1
    return [
        replace(host, cpus=min(count * width, host.cpus or count * width))
        for host, count in zip(hosts, counts, strict=True)
    ]


def _counts_threads(command: Command, hosts: list[HostEntry], options: MachineOptions) -> bool:
    """Whether a CPU is a hardware thread to this step, as it is on most nodes that have them."""
    if command.value("hint") in ("nomultithread", "compute_bound"):
        return False
    if command.find("threads"):
        return command.value("threads") != "1"
    if command.value("hint") == "multithread" or "thread" in command.value("bind"):
        return True
    cores = count_cores(hosts[:1], replace(options, hardware_threads=False))[0]
    return bool(command.find("cores", "job_cores")) and (hosts[0].cpus or 0) > cores


def _configuration() -> str:
    return (output_of(["scontrol", "show", "config"], seconds=_SCONTROL_SECONDS) or "").upper()


def _check_pmi(command: Command, config: str) -> None:
    """Slurm's PMI-2 gives a wrong host map for arbitrary orders. Open MPI cannot do without it."""
    default = re.search(r"^MPIDEFAULT\s*=\s*(\S+)", config, re.MULTILINE)
    kind = command.value("mpi") or (default[1] if default else "")
    program = shutil.which(command.sections[0].program[0])
    if kind.lower() == "pmi2" and program:
        libraries = output_of(["ldd", program], seconds=_SCONTROL_SECONDS) or ""
        if "libopen-pal" in libraries:
            raise NotPlaced(
                "under --mpi=pmi2, Open MPI would lose its shared memory; use mpirun or --mpi=pmix"
            )
