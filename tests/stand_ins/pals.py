"""Stands in for PALS's `mpiexec` and for `aprun`, by the name that it is called with.

It takes their documented options and refuses all others. Hydra starts the ranks on the fake
cluster, and each passes through `start_rank`, which gives it what PALS would.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile


def parser_of(name):
    parser = argparse.ArgumentParser(name, allow_abbrev=False)
    add = parser.add_argument
    parser.set_defaults(envnone=False, label=False, hosts=None, output=None)
    if name == "aprun":
        add("-n", dest="ranks", type=int, default=1)
        add("-N", dest="ppn", type=int, default=8)
        add("-d", dest="depth", type=int, default=1)
        add("-cc", "--cc", dest="bind", default="depth")
        add("-e", dest="env", action="append", default=[])
        add("-L", dest="hosts")
        add("-b", dest="transfer", action="store_false")
        add("-q", action="store_true")
    else:
        add("--version", action="version", version="mpiexec version 1.8.0 revision 0")
        add("-n", "-np", "--np", dest="ranks", type=int, default=1)
        add("-ppn", "--ppn", type=int, default=os.environ.get("PALS_PPN"))
        add("-d", "--depth", type=int, default=1)
        add("--cpu-bind", dest="bind", default=os.environ.get("PALS_CPU_BIND", "depth"))
        add("--env", action="append", default=[])
        add("--envall", "-genvall", action="store_true")
        add("--envnone", action="store_true")
        add("--hosts")
        add("-l", "--label", action="store_true", default="PALS_LABEL" in os.environ)
        add("-o", dest="output")
        add("--no-transfer", dest="transfer", action="store_false")
        add("--no-vni", action="store_true")
    add("program", nargs=argparse.REMAINDER)
    return parser


def launch(hydra, name, words):
    job = parser_of(name).parse_args(words)
    with open(os.environ["PBS_NODEFILE"]) as file:
        hosts = job.hosts.split(",") if job.hosts else file.read().split()
    # Without --ppn, ranks go round the hosts.
    job.nodes = [r // job.ppn if job.ppn else r % len(hosts) for r in range(job.ranks)]
    job.name = name
    with tempfile.TemporaryDirectory() as spool:
        with open(f"{spool}/hosts", "w") as file:
            file.writelines(f"{hosts[node]}\n" for node in job.nodes)
        if job.transfer:
            job.program[0] = shutil.copy(shutil.which(job.program[0]), spool)
        options = ["-genvnone"] if job.envnone else []
        rank = [sys.executable, "-IS", __file__, "--rank", json.dumps(vars(job))]
        command = [hydra, *options, "-f", f"{spool}/hosts", "-n", str(job.ranks), *rank]
        return os.spawnv(os.P_WAIT, hydra, command)


def start_rank(job):
    rank = int(os.environ["PMI_RANK"])
    local = job.nodes[:rank].count(job.nodes[rank])
    os.environ.update(setting.split("=", 1) for setting in job.env)
    os.environ["ALPS_APP_PE" if job.name == "aprun" else "PALS_RANKID"] = str(rank)
    os.environ["PALS_LOCAL_RANKID"] = str(local)
    if job.bind == "depth":
        os.sched_setaffinity(0, range(local * job.depth, (local + 1) * job.depth))
    elif job.bind != "none":
        os.sched_setaffinity(
            0, map(int, job.bind.removeprefix("list:").split(":")[local].split(","))
        )
    if job.output:
        os.dup2(
            os.open(job.output.replace("%r", str(rank)), os.O_WRONLY | os.O_CREAT | os.O_APPEND), 1
        )
    if job.label:
        os.write(1, f"{os.uname().nodename} {rank}: ".encode())
    os.execvp(job.program[0], job.program)


if __name__ == "__main__":
    if sys.argv[1] == "--rank":
        start_rank(argparse.Namespace(**json.loads(sys.argv[2])))
    sys.exit(launch(sys.argv[1], sys.argv[2], sys.argv[3:]))
