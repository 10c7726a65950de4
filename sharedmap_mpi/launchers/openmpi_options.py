"""The options and MCA parameters of Open MPI's mpirun, by their meaning to us.

A rankfile takes the place of all that has the role "map", "per_host", "bind" or "cpus".
"""

from __future__ import annotations

from .grammar import Grammar

_OPTIONS = {
    "ranks": "n= np= c=",
    "hostfile": "hostfile= machinefile=",
    "default_hostfile": "default-hostfile=",
    "hosts": "H= host=",
    "per_host": "N= npernode=",
    "map": "map-by= mapby= rank-by= rankby= pernode npersocket= cpus-per-proc= cpus-per-rank= "
    "bynode byslot bycore bysocket ppr= nolocal",
    "bind": "bind-to= bindto= bind-to-core bind-to-socket bind-to-none",
    "cpus": "cpu-set= cpu-list= slot-list=",
    "threads": "use-hwthread-cpus",
    "oversubscribe": "oversubscribe",
    "no_oversubscribe": "nooversubscribe",
    "export": "x= set-env=",
    "parameter": "mca== gmca== omca== gomca== prtemca== pmixmca== gpmixmca==",
    "parameter_file": "am= amca= tune=",
    "app": "app=",
    "fixed": "rf= rankfile= cf= cartofile=",
    "unsupported": "hnp= dvm= add-host= add-hostfile= max-vm-size= novm do-not-launch continuous "
    "activate= alloc-id= alloc-refid= session-id= singleton= system-server "
    "stop-on-exec stop-in-init stop-in-app",
    "output": "output-filename= output-directory= output= xml-file= xterm= report-pid= "
    "report-uri= output-proctable",
    "label": "tag-output timestamp-output xml merge-stderr-to-stdout",
    "input": "stdin=",
    "effect": "preload-files= debug tv debugger= report-events= ompi-server= enable-recovery "
    "max-restarts=",
    "lookup": "s preload-binary",
    "info": "h help V version",
    "": "allow-run-as-root d debug-devel debug-daemons debug-daemons-file "
    "disable-recovery display= display-allocation display-comm display-comm-finalize "
    "display-devel-allocation display-devel-map display-diffable-map display-map display-topo "
    "do-not-resolve enable-instant-on-support forward-signals= fwd-mpirun-port "
    "get-stack-traces gpu-support= index-argv-by-rank initial-errhandler= launch-agent= "
    "leave-session-attached memory-alloc-kinds= no-ready-msg "
    "noprefix personality= prefix= pset= q quiet "
    "report-bindings report-child-jobs-separately report-state-on-timeout "
    "runtime-options= rtos= set-cwd-to-session-dir show-progress "
    "stream-buffering= timeout= tmpdir= use-regexp v verbose with-ft= "
    "app-pmix-prefix= append-env== arch= file= fwd-environment hetero-nodes keepalive= "
    "no-aggregate-help no-app-prefix p parsable parseable pmix-prefix= prepend-env== set-sid soft "
    "spawn-timeout= uniform-nodes unset-env=",
    "directory": "wd= wdir=",
    "search": "path=",
}
GRAMMAR_4 = Grammar(_OPTIONS)
GRAMMAR_5 = Grammar(_OPTIONS, abbreviations=True)


def _roles(table: dict[str, str]) -> dict[str, str]:
    return {name: role for role, names in table.items() for name in names.split()}


PARAMETERS_4 = _roles(
    {
        "map": "rmaps rmaps_base_mapping_policy rmaps_base_schedule_policy rmaps_base_pattern "
        "rmaps_base_ranking_policy rmaps_base_no_schedule_local rmaps_base_pernode "
        "rmaps_ppr_pernode rmaps_base_n_persocket rmaps_ppr_n_persocket rmaps_ppr_pattern "
        "rmaps_base_cpus_per_proc rmaps_base_cpus_per_rank rmaps_base_bynode rmaps_base_byslot "
        "rmaps_base_bycore",
        "per_host": "rmaps_base_n_pernode rmaps_ppr_n_pernode",
        "bind": "hwloc_base_binding_policy",
        "binds": "hwloc_base_bind_to_core hwloc_base_bind_to_socket",
        "cpus": "hwloc_base_cpu_list hwloc_base_cpu_set hwloc_base_slot_list",
        "threads": "hwloc_base_use_hwthreads_as_cpus",
        "oversubscribe": "rmaps_base_oversubscribe",
        "default_hostfile": "orte_default_hostfile",
        "full_names": "orte_keep_fqdn_hostnames",
        "output": "orte_output_filename orte_xml_file orte_xterm",
        "label": "orte_xml_output",
        "fixed": "orte_rankfile rmaps_rank_file_path",
        "unsupported": "rmaps_rank_file_physical",
    }
)
# Version 5 passes over the names of version 4 without a word.
PARAMETERS_5 = _roles(
    {
        "map": "rmaps rmaps_default_mapping_policy rmaps_default_ranking_policy "
        "mapby map_by rankby rank_by",
        "bind": "hwloc_default_binding_policy bindto bind_to",
        "cpus": "hwloc_default_cpu_list",
        "default_hostfile": "prte_default_hostfile",
        "full_names": "prte_keep_fqdn_hostnames",
    }
)
