"""Surveys of hosts that do not exist, for tests and benchmarks."""

from sharedmap_mpi.launch.survey.script import read_survey
from sharedmap_mpi.launchers.launcher import SurveyedJob
from sharedmap_mpi.machine.build import parts_from_survey
from sharedmap_mpi.machine.facts import describe
from sharedmap_mpi.machine.model import Machine
from sharedmap_mpi.machine.network.address import Address
from sharedmap_mpi.machine.node.shapes import parse_shape
from sharedmap_mpi.machine.options import MachineOptions


def one_core_each(counts):
    """Slots as (host, CPUs, GPUs, part of the command), from a count for each host."""
    return [(host, [cpu], "", 0) for host, count in counts.items() for cpu in range(count)]


def probe_output(slots, node="2x2", pmi="socket", sees_folder=True):
    """What the probes would print. Hosts lack this package if there is no `node`."""
    inside = describe(parse_shape(node), Address()) if node else ""
    protocols = "socket|" if pmi == "socket" else f"|{pmi}"
    lines, seen = [], set()
    for rank, (host, cpus, gpus, part) in enumerate(slots):
        if host not in seen:
            seen.add(host)
            lines += [f"sharedmap-folder|{rank}|."] * sees_folder
            lines += [f"sharedmap-host|{rank}|{inside}|."] * bool(inside)
        mask = f"{sum(1 << cpu for cpu in cpus):x}"
        lines.append(
            f"sharedmap-slot|{rank}|{len(slots)}|{part}|{host}||{mask}|{protocols}||{gpus}|."
        )
    return "".join(f"{line}\n" for line in lines)


def with_libraries(command, libraries):
    """Make the command's programs seem to load these MPI libraries."""
    for program in command.programs:
        vars(program)["libraries"] = tuple(libraries)
    return command


def surveyed_job(command, output, folder="/job", options=None, libraries=(), **facts):
    if libraries:
        with_libraries(command, libraries)
    survey = read_survey(output, succeeded=True)
    bindings = [(survey.hosts[slot.host].name, slot.cpus) for slot in survey.slots]
    described = {host.name: host.description for host in survey.hosts}
    machine = Machine(*parts_from_survey(bindings, options or MachineOptions(), described))
    return SurveyedJob(command, survey, lambda: machine, str(folder), **facts)
