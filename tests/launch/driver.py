"""Runs inside the fake cluster, and places a command as it is told, whatever the traffic.

driver.py 1,0,1,0 COMMAND...    rank r goes to the r-th of these hosts
"""

import sys
import tempfile

import numpy as np

from sharedmap_mpi import processes
from sharedmap_mpi.launch.detect import recognise
from sharedmap_mpi.launch.job import WrappedJob
from sharedmap_mpi.launch.placing import Placing
from sharedmap_mpi.launch.scratch import write_files
from sharedmap_mpi.machine.options import MachineOptions
from sharedmap_mpi.mapping.options import Options

hosts, *argv = sys.argv[1:]
command = recognise(argv)
job = WrappedJob(argv, argv, command.environment, None, None, None, MachineOptions(), Options())
slots = np.argsort(np.argsort([int(host) for host in hosts.split(",")], kind="stable"))
with tempfile.TemporaryDirectory() as folder:
    placed = command.launcher.place(Placing(job, command, folder).surveyed, slots.tolist())
    write_files(placed)
    sys.exit(processes.run(placed.command.argv, placed.command.environment))
