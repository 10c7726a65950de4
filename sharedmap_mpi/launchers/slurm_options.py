"""The options and variables of srun, from Slurm 22.05 to 26.05, by their meaning to us."""

from __future__ import annotations

from .grammar import GetoptGrammar

_OPTIONS = {
    "ranks": "n= ntasks=",
    "nodes": "N= nodes= r= relative=",
    "hosts": "w= nodelist= F= nodefile=",
    "excluded": "x= exclude=",
    "per_host": "ntasks-per-node= tasks-per-node=",
    "cores": "c= cpus-per-task= cpus-per-gpu= tres-per-task=",
    "order": "m= distribution=",
    "bind": "cpu-bind= cpu_bind=",
    "memory": "mem-bind= mem_bind=",
    "hint": "hint=",
    "threads": "threads-per-core=",
    "exact": "exact exclusive",
    "whole": "whole",
    "overlap": "overlap",
    "immediate": "I immediate",
    "name": "J= job-name=",
    "export": "export=",
    "directory": "D= chdir=",
    "component": "het-group= pack-group=",
    "programs": "multi-prog",
    "plugin": "sharedmap",
    "unsupported": "jobid= Z no-allocate M= clusters= cluster= external-launcher async "
    "debugger-test",
    "output": "o= output= e= error= open-mode=",
    "label": "l label",
    "input": "i= input=",
    "effect": "prolog= epilog= task-prolog= task-epilog= profile= mail-type= mail-user= "
    "ignore-signals= mem-update=",
    "lookup": "bcast bcast-exclude= compress send-libs",
    # All after the first line come with the Pyxis plugin.
    "container": "container= container-id= runtime= context= "
    "environment= container-unshare= container-image= container-mounts= container-name= "
    "container-workdir= container-env= container-save= container-mount-home container-writable "
    "container-readonly no-container-mount-home container-remap-root no-container-remap-root "
    "container-entrypoint no-container-entrypoint container-entrypoint-log",
    "info": "h help usage V version test-only pty interactive autocomplete=",
    "": "A= account= acctg-freq= accel-bind= b= begin= bb= bbf= C= constraint= B= extra-node-info= "
    "cluster-constraint= comment= contiguous core-spec= S= cores-per-socket= cpu-freq= "
    "d= dependency= deadline= delay-boot= E preserve-env extra= mpi= "
    "G= gpus= gpu-bind= gpu-freq= gpus-per-node= gpus-per-socket= gpus-per-task= gres= "
    "gres-flags= H hold K kill-on-bad-exit k no-kill L= licenses= O overcommit oom-kill-step "
    "mcs-label= mem= mem-per-cpu= mem-per-gpu= mincpus= msg-timeout= ntasks-per-core= "
    "ntasks-per-socket= ntasks-per-gpu= ntasks-per-tres= network= nice p= partition= power= "
    "prefer= priority= propagate Q quiet q= qos= quit-on-interrupt reboot reservation= resv-ports "
    "s oversubscribe segment= signal= slurmd-debug= sockets-per-node= spread-job stepmgr "
    "switches= T= threads= t= time= time-min= thread-spec= tmp= treewidth= tres-bind= u unbuffered "
    "use-min-nodes v verbose W= wait= wait-for-children wckey= X disable-status x11 "
    "consolidate-segments spread-segments parsable resources=",
}
GRAMMAR = GetoptGrammar(_OPTIONS, optional="IKk")

_PYXIS = "SLURM_SPANK__SLURM_SPANK_OPTION_pyxis_"  # how sbatch and salloc hand its options on
_VARIABLES = {
    "per_host": "SLURM_NTASKS_PER_NODE",
    "cores": "SRUN_CPUS_PER_TASK SLURM_CPUS_PER_TASK SLURM_CPUS_PER_GPU SLURM_TRES_PER_TASK",
    "order": "SLURM_DISTRIBUTION",
    "bind": "SLURM_CPU_BIND",
    "memory": "SLURM_MEM_BIND",
    "hint": "SLURM_HINT",
    "threads": "SLURM_THREADS_PER_CORE",
    "exact": "SLURM_EXACT SLURM_EXCLUSIVE",
    "whole": "SLURM_WHOLE",
    "overlap": "SLURM_OVERLAP",
    "export": "SLURM_EXPORT_ENV SRUN_EXPORT_ENV",
    "fixed": "SLURM_HOSTFILE",
    "plugin": "SLURM_SPANK__SLURM_SPANK_OPTION_sharedmap_sharedmap",
    "output": "SRUN_OUTPUT SRUN_ERROR SLURM_STDOUTMODE SLURM_STDERRMODE",
    "label": "SLURM_LABELIO",
    "input": "SRUN_INPUT SLURM_STDINMODE",
    "effect": "SLURM_PROLOG SLURM_EPILOG SLURM_TASK_PROLOG SLURM_TASK_EPILOG SLURM_PROFILE",
    "lookup": "SLURM_BCAST",
    "directory": "SLURM_WORKING_DIR SLURM_REMOTE_CWD",
    "unsupported": "SLURM_EXTERNAL_LAUNCHER SLURM_SRUN_MULTI",
    "container": "SLURM_CONTAINER SRUN_CONTAINER SRUN_CONTAINER_ID PYXIS_CONTAINER_IMAGE "
    f"PYXIS_CONTAINER_NAME {_PYXIS}container_image {_PYXIS}container_name {_PYXIS}environment "
    "_SLURM_SPANK_OPTION_pyxis_container_image",
}
VARIABLES = {name: role for role, names in _VARIABLES.items() for name in names.split()}
