"""Runs inside the fake cluster, where the launcher's environment and allocation are real.

driver.py default COMMAND...      print "RANK HOST OS_CPUS" as we expect the bare command to run
driver.py 1,0,1,0 COMMAND...      run the command with rank r on the r-th of these hosts
    driver.py 0,1@4.3 COMMAND...      the same, taking the launcher for that version
"""

import sys
import tempfile

import numpy as np

from sharedmap_mpi import Placement, Traffic, processes
from sharedmap_mpi.launch.detect import recognise
from sharedmap_mpi.launch.job import placed_command
from sharedmap_mpi.launchers.launcher import Plan
from sharedmap_mpi.launchers.slots import default_slots
from sharedmap_mpi.machine.options import MachineOptions

mode, *argv = sys.argv[1:]
mode, _, version = mode.partition("@")
command = recognise(argv)
command.launcher.version = version or command.launcher.version
command.launcher.check(command)
request = command.launcher.request(command, MachineOptions())
machine, default = default_slots(request, command, MachineOptions())
if mode == "default":
    for rank, (host, slot) in enumerate(map(machine.locate, default)):
        print(rank, host.name, ",".join(map(str, slot.os_cpus)) or "-")
    sys.exit()

pe = np.argsort(np.argsort([int(host) for host in mode.split(",")], kind="stable"))
plan = Plan(Placement(Traffic.grid([len(pe)]), machine, pe, default))
with tempfile.TemporaryDirectory() as scratch:
    placed = placed_command(command, plan, scratch)
    sys.exit(processes.run(placed.argv, placed.environment))
