"""A stand-in for a survey, where nothing may be launched: the ranks fill the hosts in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...launchers.launcher import Command
from ...launchers.slots import fill
from ...launchers.survey import Survey, SurveyedHost, SurveyedSlot
from ...machine.build import parts_from_bindings
from ...machine.hosts.entries import HostEntry, merge_entries
from ...machine.hosts.scheduler import this_host
from ...machine.model import Machine, build_machine
from ...machine.options import MachineOptions
from .run import with_names

NOTE = "The slots are an estimate (hosts filled in order); a real run asks the launcher."


def estimate(
    command: Command, named: Sequence[HostEntry], ranks: int, options: MachineOptions
) -> tuple[Survey, Machine]:
    lines = [replace(entry, states_slots=False) for entry in named]
    hosts = merge_entries(lines) or command.launcher.allocation(command) or [this_host()]
    hosts = [host for host in hosts if host.slots != 0] or hosts
    even, per_host = -(-ranks // len(hosts)), command.number("per_host")
    spreads = command.launcher.spreads_ranks
    counts = fill([per_host or (not spreads and host.slots) or even for host in hosts], ranks)
    used = [
        replace(host, slots=count, max_slots=None, counts_ranks=True)
        for host, count in zip(hosts, counts, strict=True)
        if count
    ]
    machine = build_machine(used, options)
    binds, program = command.launcher.binds_cores, _program_of_each_rank(command, ranks)
    slots = tuple(
        SurveyedSlot(host, machine.locate(pe)[1].os_cpus if binds else (), "", program[pe])
        for pe, host in enumerate(machine.host_of.tolist())
    )
    survey = Survey(tuple(SurveyedHost(host.name) for host in used), slots, estimated=True)
    return survey, replace(machine, warnings=(NOTE, *machine.warnings))


def from_recorded_hosts(
    command: Command,
    named: Sequence[HostEntry],
    host_of_rank: Sequence[str],
    options: MachineOptions,
) -> tuple[Survey, Machine]:
    """The slots of a run that has ended, without their CPUs: enough to tell what crosses hosts."""
    number = {name: index for index, name in enumerate(dict.fromkeys(host_of_rank))}
    programs = _program_of_each_rank(command, len(host_of_rank))
    slots = tuple(
        SurveyedSlot(number[name], (), "", programs[rank]) for rank, name in enumerate(host_of_rank)
    )
    survey = with_names(Survey(tuple(map(SurveyedHost, number)), slots, estimated=True), named)
    bindings = [(survey.hosts[slot.host].name, ()) for slot in slots]
    return survey, Machine(*parts_from_bindings(bindings, options, entries=named))


def _program_of_each_rank(command: Command, ranks: int) -> list[int]:
    """The last program takes the ranks that the others leave."""
    *first, _ = (replace(command, sections=(section,)) for section in command.sections)
    listed = [part for part, own in enumerate(first) for _ in range(own.number("ranks") or 1)]
    return listed + [len(first)] * (ranks - len(listed))
