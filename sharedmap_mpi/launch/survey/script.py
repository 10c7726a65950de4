"""The probe that a survey starts in place of the program, and the reading of its answers.

It is a line of shell, so it starts in milliseconds and also where our Python is missing.
"""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from dataclasses import replace

from ... import processes
from ...errors import NotPlaced
from ...launchers.binding import helper_call
from ...launchers.launcher import Command, Launcher
from ...launchers.survey import GPU_VARIABLES, Survey, SurveyedHost, SurveyedSlot

_NO_GPU = ("", "-1", "NoDevFiles")
# Arguments: the part of the command, our folder, and the command that describes a host. Launchers
# may cut a line of over 1,024 bytes, and put anything before it.
_SCRIPT = """
PATH=$PATH:/usr/bin:/bin; part=$1; folder=$2; shift 2; rank={rank};
read -r host </proc/sys/kernel/hostname || host=$(uname -n);
cpus=$(taskset -p $$ 2>/dev/null) || cpus=$(grep Cpus_allowed: /proc/$$/status | tr -d , | cut -f2);
case {local_rank} in ""|0)
  [ -w "$folder" ] && echo "sharedmap-folder|$rank|.";
  echo "sharedmap-gpus|$rank|$SLURM_GPUS_ON_NODE|.";
  {reports} "$@" 2>/dev/null | fold -w 800 | while read -r piece; do echo "sharedmap-host|$rank|$piece|."; done;;
esac;
echo "sharedmap-slot|$rank|{size}|$part|$host|{host}|${{cpus##* }}|${{PMI_FD:+socket}}|${{PMIX_RANK:+pmix}}|{universe}|{gpus}|."
"""  # noqa: E501
_SLOT = re.compile(
    r"sharedmap-slot\|(\d+)\|(\d*)\|(\d+)\|([^|\s]+)\|([^|\s]*)\|([0-9a-f]+)\|(\w*)\|(\w*)\|(\d*)"
    r"\|([^|\n]*)\|\."
)
_PIECE = re.compile(r"sharedmap-host\|(\d+)\|([^|\s]+)\|\.")
_GRANTED_GPUS = re.compile(r"sharedmap-gpus\|(\d+)\|(\d+)\|\.")
_VARIABLE = re.compile(r"sharedmap-variable\|(\w+)\|([^|\n]*)\|\.")
_SEES_FOLDER = re.compile(r"sharedmap-folder\|(\d+)\|\.")
_ASK_LIBRARY = (  # through MPICH's interface, in which the number is MPI_COMM_WORLD
    "import ctypes as c, sys; m = c.CDLL(sys.argv[1], c.RTLD_GLOBAL); r = c.c_int(); "
    "m.MPI_Init(None, None); m.MPI_Comm_rank(0x44000000, c.byref(r)); m.MPI_Finalize(); "
    "print(); print(r.value)"
)


def with_probe(
    command: Command, folder: str, library: str = "", ask_hwloc: bool = False
) -> Command:
    """The command with the probe for each program. A `library` is asked for the rank."""
    python, *describe = processes.python_module("sharedmap_mpi.machine.facts")
    helper = helper_call("--exec" if ask_hwloc else "--host")
    words = [folder, *helper, python, "-I", "-S", *describe, *["--hwloc"] * ask_hwloc]
    script = _script(command.launcher, python, library)
    plain = command.with_program([])
    sections = tuple(
        replace(section, program=("/bin/sh", "-c", script, "sharedmap", str(part), *words))
        for part, section in enumerate(plain.sections)
    )
    return replace(plain, sections=sections)


def _script(launcher: Launcher, python: str, library: str) -> str:
    import shlex

    def value(variable: str) -> str:
        return f"${{{variable}}}" if variable else ""

    asking = f"$({shlex.join([python, '-I', '-c', _ASK_LIBRARY, library])} | tail -n 1)"
    return re.sub(r"\n\s*", " ", _SCRIPT.strip()).format(
        rank=asking if library else value(launcher.rank_variable),
        local_rank=f'"{value(launcher.local_rank_variable)}"',
        size=value(launcher.size_variable),
        host=value(launcher.host_variable),
        universe=value(launcher.universe_variable),
        reports="".join(f'echo "sharedmap-variable|{n}|${n}|.";' for n in launcher.reported),
        gpus=" ".join(map(value, GPU_VARIABLES)),
    )


def is_whole(output: str) -> bool:
    """Whether as many ranks have answered as the launcher says that it has started."""
    first = _SLOT.search(output)
    return bool(first and first[2]) and len(_SLOT.findall(output)) >= int(first[2] if first else 0)


def read_slots(output: str) -> dict[int, tuple[str, SurveyedSlot]]:
    """The host's name and the slot of each rank that has answered. Hosts are not numbered."""
    return {
        int(rank): (given or own, SurveyedSlot(-1, _cpus(mask), _gpus(gpus), int(part)))
        for rank, _, part, own, given, mask, _, _, _, gpus in _SLOT.findall(output)
    }


def read_survey(output: str, succeeded: bool) -> Survey:
    """Read the probes' output. Raises `NotPlaced` unless each rank has answered once."""
    answers = _SLOT.findall(output)
    if not answers:
        raise NotPlaced("survey-failed", "no rank answered")
    found, (_, size, *_, socket, pmix, universe, _) = read_slots(output), answers[0]
    ranks = max(int(size or 0), max(found) + 1)
    if len(found) < len(answers):
        raise NotPlaced("survey-failed", "several processes have the same rank")
    if len(found) < ranks or not (size or succeeded):
        raise NotPlaced(
            "survey-failed",
            f"only {len(found):,} ranks answered" + (f" of {ranks:,}" if size else ""),
        )
    numbers: dict[str, int] = {}
    slots = tuple(
        slot._replace(host=numbers.setdefault(name, len(numbers)))
        for name, slot in map(found.__getitem__, range(ranks))
    )
    pieces = defaultdict(list)
    for rank, piece in _PIECE.findall(output):
        pieces[int(rank)].append(piece)
    described = {found[rank][0]: "".join(own) for rank, own in pieces.items() if rank in found}
    seeing = {found[rank][0] for rank in map(int, _SEES_FOLDER.findall(output)) if rank in found}
    gpus = {found[int(r)][0]: int(n) for r, n in _GRANTED_GPUS.findall(output) if int(r) in found}
    hosts = tuple(
        SurveyedHost(
            name,
            described.get(name, ""),
            runs_helper=name in described,
            sees_folder=name in seeing,
            gpus=gpus.get(name, 0),
            own_name=name,
        )
        for name in numbers
    )
    variables = dict(_VARIABLE.findall(output))
    return Survey(hosts, slots, socket or pmix, int(universe or 0), variables=variables)


@functools.lru_cache(4096)
def _cpus(mask: str) -> tuple[int, ...]:
    bits = int(mask, 16)
    return tuple(cpu for cpu in range(bits.bit_length()) if bits >> cpu & 1)


def _gpus(values: str) -> str:
    return "/".join(dict.fromkeys(value for value in values.split() if value not in _NO_GPU))
