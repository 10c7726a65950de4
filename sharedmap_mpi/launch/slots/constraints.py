"""What the user, the command and a recording ask of a placement."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...launchers.launcher import Command, SurveyedJob
from ...launchers.multi_prog import line_of_each_rank, programs_run
from ...launchers.survey import GPU_VARIABLES
from ...program.inspect import Program
from ...program.rank_use import BINDS, binds_by_local_rank, may_bind_by_world_rank, names_local_rank
from ...traffic.needs import Needs
from ...traffic.recorded import Measures
from ...verdict.needs import measured_kinds, picks_of
from .. import standard_input
from ..request import Request
from ..traffic_source import TrafficSource

_GPU_WORD = re.compile(r"gpu|cuda|rocr|rocm|[nr]ccl", re.IGNORECASE)
# Other variables, such as CUDA_HOME, come with a module and say nothing about the job.
_JOB_SETTING = re.compile(
    r"(MPI|OMPI_MCA|I_MPI|MV2|MVP|UCX|FI|PSM|[NR]CCL|SLURM_(GPU|GRES|TRES))\w*="
)
_BINDS_CPUS = re.compile(r"taskset|numactl|hwloc-bind|setaffinity")
_GROWTH = 8  # of memory after a change to the input, as when a box's sides double


@dataclass(frozen=True)
class JobConstraints:
    keep_rank0: bool = True  # on its host
    reads_input: bool = False
    keeps_order: bool = False  # on each host, as ranks may pick their devices by local rank
    picks_gpu_locally: bool = False  # and not by its rank in the whole job
    kinds: Sequence[Hashable] = ()  # [rank]
    brings_devices: bool = False  # wherever it runs, so a rank belongs in a slot of its own kind
    gpus: Sequence[str] = ()  # [rank]; the lists that it sees, where the survey cannot
    needs: Needs = field(default_factory=Needs)
    measures: Measures | None = None
    growth: float = 1  # by which memory may exceed what was measured


def constraints_of(request: Request, job: SurveyedJob, source: TrafficSource) -> JobConstraints:
    command, given = job.command, job.command.find("input")
    found = _with_programs(
        JobConstraints(
            request.keep_rank0,
            given.value != "none" if given else standard_input.may_have_input(),
            _mentions_gpus(command),
            request.picks_gpu_locally,
            needs=request.needs,
            measures=source.measures,
            growth=_GROWTH if source.lookup and source.lookup.has_changes else 1,
        ),
        job,
    )
    return _with_measures(found, job, source.measures) if source.measures else found


def _mentions_gpus(command: Command) -> bool:
    """True if the job's hosts may have GPUs that the survey could not see."""
    variables = [f"{name}={value}" for name, value in command.environment.items()]
    texts = (*command.argv[1:], *filter(_JOB_SETTING.match, variables))
    scripts = (text for program in programs_run(command) for text in program.scripts.values())
    in_words = any(_GPU_WORD.search(re.sub(r"[^\s=]*/", "", text)) for text in texts)
    return in_words or any("_VISIBLE_DEVICES" in text for text in scripts)


def _with_programs(found: JobConstraints, job: SurveyedJob) -> JobConstraints:
    """Add the kinds that the command shows: programs with unlike words or variables."""
    command, slots = job.command, job.survey.slots
    programs = programs_run(command)
    if command.given("programs"):
        part_of_rank, variables = line_of_each_rank(command, len(slots)), [""] * len(programs)
    else:
        part_of_rank = [slot.program for slot in slots]
        exports = (section.having("export") for section in command.sections)
        own = (["=".join(o.values) for o in each if not o.name.startswith("g")] for each in exports)
        variables = [" ".join(sorted(texts)) for texts in own]
    texts = [" ".join([*p.words, own]) for p, own in zip(programs, variables, strict=True)]
    picks = [text if BINDS.search(text) else "" for text in texts]
    # srun writes a task's number for %t, and its place in its line for %o.
    numbered = [bool(command.given("programs") and re.search("%[to]", text)) for text in picks]
    keys = [(text, program.path) for text, program in zip(texts, programs, strict=True)]
    lists = list(map(_gpus_in_words, programs))
    gpus = [lists[part] for part in part_of_rank]
    seen = {own or slot.gpus for own, slot in zip(gpus, slots, strict=True)}
    return replace(
        found,
        kinds=[(keys[part], numbered[part] and rank) for rank, part in enumerate(part_of_rank)],
        gpus=gpus,
        brings_devices=len(set(picks)) > 1
        and (len(seen) > 1 if any("_DEVICES" in text for text in picks) else not found.keeps_order)
        and not any(map(binds_by_local_rank, programs)),
    )


def _gpus_in_words(program: Program) -> str:
    settings = (word.partition("=") for word in program.words)
    return next((value for name, _, value in settings if name in GPU_VARIABLES), "")


def _with_measures(found: JobConstraints, job: SurveyedJob, measures: Measures) -> JobConstraints:
    """Add the executables and the devices that a recording saw."""
    programs, used = programs_run(job.command), measures.usage
    assert used
    suspects = [program for program in programs if may_bind_by_world_rank(program)]
    # Such a script may pick the very CPUs that the launcher gave, but only in the default order.
    texts = (text for program in suspects for text in (*program.words, *program.scripts.values()))
    hosts = np.array([slot.host for slot in job.survey.slots])
    picks = picks_of(measures, hosts, all_cpus=any(map(_BINDS_CPUS.search, texts)))
    is_told = found.picks_gpu_locally or any(map(binds_by_local_rank, programs))
    if picks.may_be_local and is_told and not suspects:
        picks = picks._replace(is_local=True)
    cpus, gpus = map(set, zip(*picks.of_rank, strict=True))
    is_named = bool(suspects) and not any(map(names_local_rank, suspects)) and not picks.is_local
    differ = len(gpus) > 1 or (len(cpus) > 1 and not found.keeps_order)
    is_certain = differ and (is_named or not picks.may_be_local)
    return replace(
        found,
        kinds=list(zip(found.kinds, measured_kinds(measures, picks), strict=True)),
        brings_devices=found.brings_devices or is_certain,
        keeps_order=found.keeps_order or len(cpus) > 1 or any(gpus),
        gpus=used.gpus if any(gpus) else found.gpus,
    )
