"""Runs inside the fake cluster, and places a command as it is told, whatever the traffic.

driver.py 1,0,1,0 COMMAND...    rank r goes to the r-th of these hosts
"""

import sys
import tempfile

import numpy as np

from sharedmap_mpi import processes
from sharedmap_mpi.launch.detect import recognise
from sharedmap_mpi.launch.request import Request
from sharedmap_mpi.launch.scratch import Scratch
from sharedmap_mpi.launch.survey.job import survey_job

hosts, *argv = sys.argv[1:]
command = recognise(argv)
request = Request(command.argv, command.environment, command.launcher)
slots = np.argsort(np.argsort([int(host) for host in hosts.split(",")], kind="stable"))
with tempfile.TemporaryDirectory() as folder:
    placed = command.launcher.place(survey_job(request, command, folder), slots.tolist())
    Scratch().write(placed.files)
    sys.exit(processes.run(placed.command.argv, placed.command.environment))
