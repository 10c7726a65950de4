"""The options and MCA parameters of Open MPI's mpirun, by their meaning to us."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .command import whole_number
from .grammar import Grammar
from .launcher import Command, already_fixed

_OPTIONS = {
    "ranks": "n= np= c=",
    "hostfile": "hostfile= machinefile=",
    "default_hostfile": "default-hostfile=",
    "hosts": "H= host=",
    "per_host": "N= npernode=",
    "one_per_host": "pernode",
    "per_processor": "npersocket=",
    "cores": "cpus-per-proc= cpus-per-rank=",
    "threads": "use-hwthread-cpus",
    "map": "map-by=",
    "bind": "bind-to=",
    "bind_to_core": "bind-to-core",
    "oversubscribe": "oversubscribe",
    "nolocal": "nolocal",
    "export": "x=",
    "parameter": "mca== gmca== omca== gomca== prtemca== pmixmca== gpmixmca==",
    "parameter_file": "am= amca= tune=",
    "app": "app=",
    "fixed": "rf= rankfile= rank-by= cpu-set= cpu-list= slot-list= bynode byslot bycore ppr= "
    "bind-to-socket cf= cartofile=",
    "unsupported": "hnp= add-host= add-hostfile= max-vm-size= novm do-not-launch",
    "output": "output-filename= output= tag-output timestamp-output xml xml-file= xterm= "
    "merge-stderr-to-stdout report-pid= report-uri= debug tv",
    "info": "h help V version",
    "": "allow-run-as-root continuous d debug-devel debug-daemons debug-daemons-file debugger= "
    "disable-recovery display= display-allocation display-comm display-comm-finalize "
    "display-devel-allocation display-devel-map display-diffable-map display-map display-topo "
    "do-not-resolve enable-instant-on-support enable-recovery forward-signals= fwd-mpirun-port "
    "get-stack-traces gpu-support= index-argv-by-rank initial-errhandler= launch-agent= "
    "leave-session-attached max-restarts= memory-alloc-kinds= no-ready-msg nooversubscribe "
    "noprefix ompi-server= personality= prefix= preload-files= pset= q quiet "
    "report-bindings report-child-jobs-separately report-events= report-state-on-timeout "
    "runtime-options= rtos= s preload-binary set-cwd-to-session-dir show-progress stdin= "
    "stream-buffering= timeout= tmpdir= use-regexp v verbose with-ft=",
    "directory": "wd= wdir= path=",
}
GRAMMAR_4 = Grammar(_OPTIONS)
GRAMMAR_5 = Grammar(_OPTIONS, abbreviations=True)

PARAMETERS_4 = {
    "rmaps_base_mapping_policy": "map",
    "rmaps_base_schedule_policy": "map",
    "hwloc_base_binding_policy": "bind",
    "hwloc_base_bind_to_core": "bind_to_core",
    "hwloc_base_use_hwthreads_as_cpus": "threads",
    "rmaps_base_oversubscribe": "oversubscribe",
    "rmaps_base_no_schedule_local": "nolocal",
    "rmaps_base_n_pernode": "per_host",
    "rmaps_ppr_n_pernode": "per_host",
    "rmaps_base_pernode": "one_per_host",
    "rmaps_ppr_pernode": "one_per_host",
    "rmaps_base_n_persocket": "per_processor",
    "rmaps_ppr_n_persocket": "per_processor",
    "rmaps_base_cpus_per_proc": "cores",
    "rmaps_base_cpus_per_rank": "cores",
    "orte_default_hostfile": "default_hostfile",
    "orte_keep_fqdn_hostnames": "full_names",
    "orte_output_filename": "output",
    "orte_default_dash_host": "unsupported",
    "orte_set_default_slots": "unsupported",
    "rmaps_rank_file_physical": "unsupported",
    **dict.fromkeys(
        [
            "rmaps",
            "orte_rankfile",
            "rmaps_rank_file_path",
            "rmaps_base_ranking_policy",
            "rmaps_base_pattern",
            "rmaps_ppr_pattern",
            "rmaps_base_bynode",
            "rmaps_base_byslot",
            "rmaps_base_bycore",
            "hwloc_base_cpu_list",
            "hwloc_base_cpu_set",
            "hwloc_base_slot_list",
            "hwloc_base_bind_to_socket",
        ],
        "fixed",
    ),
}
# Version 5 passes over the names of version 4 without a word.
PARAMETERS_5 = {
    "rmaps_default_mapping_policy": "map",
    "hwloc_default_binding_policy": "bind",
    "prte_default_hostfile": "default_hostfile",
    "prte_keep_fqdn_hostnames": "full_names",
    "prte_default_dash_host": "unsupported",
    "prte_set_default_slots": "unsupported",
    "rmaps": "fixed",
    "rmaps_default_ranking_policy": "fixed",
    "hwloc_default_cpu_list": "fixed",
}

_PROCESSOR = ("socket", "package")
_PATTERN = re.compile(r"(?:ppr:(\d+):)?(\w*)[:,]?(.*)")
_HARMLESS = ("oversubscribe", "nooversubscribe", "nolocal", "hwtcpus", "corecpus")


@dataclass(frozen=True)
class Policy:
    """What all the mapping options of a command add up to."""

    per_host: int | None
    per_processor: int | None
    cores: int | None
    by: str  # "node", "processor", "slot", or empty for the launcher's default
    hardware_threads: bool
    oversubscribe: bool
    nolocal: bool


def read_policy(command: Command) -> Policy:
    """Read counts and widths. An order or a binding that is the user's own raises `NotPlaced`."""
    per_host = 1 if command.find("one_per_host") else command.number("per_host")
    per_processor, cores = command.number("per_processor"), command.number("cores")
    by, qualifiers = "", []
    if option := command.find("map"):
        parts = _PATTERN.match(option.value.lower())
        assert parts  # every piece of the pattern is optional
        count, by, qualifiers = parts[1], parts[2], re.findall("[^:,]+", parts[3])
        by = "processor" if by in _PROCESSOR else "slot" if by == "core" else by
        for width in [q for q in qualifiers if q.startswith("pe=")]:
            cores = whole_number(width[3:], option)
            qualifiers.remove(width)
        if count and by == "node":
            per_host, by = whole_number(count, option), ""
        elif count and by == "processor":
            per_processor, by = whole_number(count, option), ""
        elif count or (by and not (cores and by in ("node", "processor", "slot"))):
            raise already_fixed(option)
        if not set(qualifiers) <= set(_HARMLESS):
            raise already_fixed(option)
    return Policy(
        per_host,
        per_processor,
        cores,
        by,
        _binds_to_threads(command) or "hwtcpus" in qualifiers or bool(command.find("threads")),
        "oversubscribe" in qualifiers or bool(command.find("oversubscribe")),
        "nolocal" in qualifiers or bool(command.find("nolocal")),
    )


def _binds_to_threads(command: Command) -> bool:
    option = command.find("bind")
    unit = option.value.lower().partition(":")[0] if option else "core"
    if option and unit not in ("core", "hwthread"):
        raise already_fixed(option)
    return unit == "hwthread"
