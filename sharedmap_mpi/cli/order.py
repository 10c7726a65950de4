"""`sharedmap order`: put whole hosts in order, for jobs that take no map of their ranks."""

from __future__ import annotations

import argparse

from ..errors import InputError
from ..mapping.options import PRESETS, Options
from ..messages import counted, listed, show
from ..placement_files.host_list import slurm_host_lines
from .machine_options import add_host_options, add_network_options, load_hosts
from .output import add_output_options, deliver
from .traffic_options import add_traffic_options, load_traffic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry

HELP = "order whole hosts for torchrun, DeepSpeed or a ring; each keeps a block of ranks"
EXAMPLE = "sharedmap order hosts --topology topology.json --training tp=8,pp=4,dp=16 -o ordered"

_MANY = 512
_SLURM_LINES = 1024  # of plain names that it cannot fold into ranges


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_host_options(parser)
    add_traffic_options(parser, required=False)
    group = parser.add_argument_group("machine")
    add_network_options(group)
    group.add_argument(
        "--ranks-per-host",
        type=int,
        metavar="N",
        help="default: the slots in the hostfile, else an even share of the traffic's ranks",
    )
    parser.add_argument(
        "--format",
        choices=("names", "slots", "ranks", "slurm"),
        default="names",
        help="a name for each host; 'HOST slots=N' for DeepSpeed; a name for each "
        "rank, for mpirun; or the same for srun, at any length (default: names)",
    )
    parser.add_argument(
        "--preset",
        choices=PRESETS,
        help=f"how hard to search (default: eco; fast above {_MANY} hosts)",
    )
    parser.add_argument(
        "--free-rank0", action="store_true", help="let another host than the first come first"
    )
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from ..machine.options import MachineOptions
    from ..machine.whole_hosts import machine_of_hosts
    from ..mapping import hosts
    from ..report.order import order_facts, order_summary
    from ..report.tree import print_findings

    options = MachineOptions(
        args.topology, None, args.host_pattern, args.distance, args.ranks_per_host
    )
    entries = [entry for entry in load_hosts(args) if entry.slots != 0]
    if not entries:
        raise InputError("no host has any slots. Give each a number, like 'n0 slots=8'.")
    sizes = [args.ranks_per_host or _stated_ranks(entry) for entry in entries]
    traffic = load_traffic(args, ranks=sum(sizes) if all(sizes) and not args.matrix else None)
    machine, ring_positions = machine_of_hosts(entries, options)
    if traffic is None:
        job, order = hosts.ring_of_hosts(machine), hosts.by_switch(machine, ring_positions)
        order = order if args.free_rank0 else hosts.with_first_host_first(machine, order)
    else:
        sizes = _shares(sizes, traffic.size, fixed=args.ranks_per_host is not None)
        job = hosts.HostJob(traffic, machine, np.array(sizes))
        preset = args.preset or ("fast" if len(entries) > _MANY else "eco")
        order = hosts.order_hosts(
            job, Options(preset), ring_positions, keep_rank0=not args.free_rank0
        )
    placement, by_name = job.placed(order), job.placed(hosts.by_switch_name(machine))

    ordered = [(entries[host].login, sizes[host]) for host in order.tolist()]
    facts = order_facts([name for name, _ in ordered], placement, by_name)
    deliver(args, _text(ordered, args.format, traffic.size if traffic else None), facts)
    print_findings(machine)
    show(order_summary(placement, by_name, ring=traffic is None))
    if spare := [name for name, _ in ordered[len(set(placement.pe.tolist())) :]]:
        show(
            f"warning: The ranks fill only {counted(len(ordered) - len(spare), 'host')}, which "
            f"leaves {listed(spare)} idle at the end. To spread the ranks over all hosts, "
            "give --ranks-per-host."
        )


def _stated_ranks(entry: HostEntry) -> int:
    """The ranks that a host's entry states, or 0. A scheduler's CPU count states none."""
    return (entry.slots or 0) if entry.cpus is None or entry.counts_ranks else 0


def _shares(stated: list[int], ranks: int, *, fixed: bool) -> list[int]:
    """The number of ranks on each host. Too few slots, all 0 or 1, mean an even share."""
    if all(stated) and sum(stated) >= ranks:
        return stated
    if fixed or max(stated) > 1:
        if all(stated):
            raise InputError(
                f"{ranks:,} ranks do not fit on {counted(sum(stated), 'slot')}. "
                "Add hosts, or correct --ranks-per-host or the traffic."
            )
        raise InputError("only some hosts state their slots. Give --ranks-per-host.")
    if ranks % len(stated):
        raise InputError(
            f"{ranks:,} ranks cannot be shared evenly by {counted(len(stated), 'host')}. "
            "Say how many each takes with --ranks-per-host."
        )
    return [ranks // len(stated)] * len(stated)


def _text(ordered: list[tuple[str, int]], format: str, ranks: int | None) -> str:
    if format == "names":
        return "".join(f"{name}\n" for name, _ in ordered)
    if not all(size for _, size in ordered):
        raise InputError(f"--format {format} needs each host's ranks. Give --ranks-per-host.")
    if format == "slots":
        return "".join(f"{name} slots={size}\n" for name, size in ordered)
    names = [name for name, size in ordered for _ in range(size)][:ranks]
    if format == "slurm":
        return slurm_host_lines(names)
    if len(names) > _SLURM_LINES and not all(name[-1].isdigit() for name in names):
        show(
            "warning: Slurm cannot load a host file this long, since its names do not "
            "form ranges. For srun, give --format slurm."
        )
    return "".join(f"{name}\n" for name in names)
