"""Whether `tune`, `history` and the printed range agree with applications' own timers.

scripts/benchmark clock [--quick] [NAME...]     (as root)

Unchanged Debian programs run on the fake cluster, whose rack uplinks are slowed. Each is tuned, and
then, with an empty cache, run three times bare and three times placed, in turns and at two lengths.
"""

import argparse
import contextlib
import json
import random
import re
import shlex
import shutil
import tempfile
import threading
from dataclasses import dataclass, replace
from pathlib import Path

from tests.cluster import BIN, ROOT, running_bed
from tests.profile.jobs import User

from .applications import APPLICATIONS, ENVIRONMENT, INPUTS, Application, install

LENGTHS = (1, 1, 1.5, 1.5, 1, 1)  # of the six runs
# Puts the time before each line that a command prints.
STAMPED = "bash", "-c", '"$@" | while read -r line; do echo $EPOCHREALTIME "$line"; done', "-"


@dataclass(frozen=True)
class Case:
    application: Application  # {steps} in its command is filled in
    steps: int
    timer: str  # finds the main loop's seconds in the output, or the times of its start and end
    rates: tuple[int, ...]  # of the uplinks in Mbit/s; several are drawn from at random
    set_steps: str = "true"


LAMMPS = Application("lammps", f"lmp -log none -in {ROOT}/examples/lammps.in -var steps {{steps}}")
BOXES = APPLICATIONS["GROMACS, boxes"]
# Placing this one saves bytes between hosts, but none on the slow links.
EVEN = Case(
    APPLICATIONS["LAMMPS, Lennard-Jones"],
    120,
    r"Loop time of (\S+)",
    (30,),
    "sed -i 's/^run .*/run {steps}/' lj.in",
)
CASES = {
    "LAMMPS": Case(LAMMPS, 100, r"Loop time of (\S+)", (60,)),
    "OpenFOAM": Case(
        APPLICATIONS["OpenFOAM"],
        4,
        r"(?s)(\S+) Starting time loop.*\n(\S+) End",
        (30,),
        "sed -i 's/endTime [0-9.e-]*;/endTime {steps}e-2;/' system/controlDict",
    ),
    "GROMACS": Case(
        replace(BOXES, command=f"{BOXES.command} -nsteps {{steps}} -noconfout"),
        60,
        r"Time: +\S+ +(\S+)",
        (10,),
    ),
    "no gain, steady links": EVEN,
    "no gain, changing links": replace(EVEN, rates=(15, 20, 30, 45, 60)),
}


class Job:
    def __init__(self, user, case):
        self.user, self.case = user, case
        shutil.copytree(INPUTS / case.application.inputs, user.folder)
        self.run("sh", "-c", case.application.prepare)

    def run(self, *command):
        done = self.user.run(*command, env=ENVIRONMENT)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr
        return done

    def launch(self, steps, *front):
        application = self.case.application
        self.run("sh", "-c", self.case.set_steps.format(steps=steps))
        exported = [word for name in ENVIRONMENT for word in ("-x", name)]
        words = shlex.split(f"{application.options} {application.command.format(steps=steps)}")
        launcher = self.user.across_racks("openmpi4", application.ranks)
        launcher += ["--mca", "odls_base_sigkill_timeout", 0]  # or each trial ends 2 s later
        return self.run(*front, *launcher, *exported, *words)

    def loop_seconds(self, steps, *flags):
        """Run under the wrapper, and read the time of the main loop from the program's output."""
        done = self.launch(steps, *STAMPED, BIN / "sharedmap-mpirun", "--name", "job", *flags)
        *start, end = map(float, re.search(self.case.timer, done.stdout + done.stderr).groups())
        return end - sum(start)


@contextlib.contextmanager
def links_at(bed, rates):
    """Slow the uplinks, to another of `rates` every few seconds if there are several."""
    chance, stop = random.Random(1), threading.Event()

    def change():
        while len(rates) > 1 and not stop.wait(chance.uniform(2, 6)):
            bed.script("bed.sh", "rate", f"{chance.choice(rates)}mbit")

    with bed.slow_uplink(f"{rates[0]}mbit"):
        (changer := threading.Thread(target=change)).start()
        try:
            yield
        finally:
            stop.set()
            changer.join()


def claim(speedup):
    if speedup is None:
        return "no verdict"
    if speedup["verdict"] == "noise":
        return "noise"
    return "{:.0%} ({:.0%} to {:.0%})".format(
        *(1 - 1 / speedup[k] for k in ("ratio", "low", "high"))
    )


def cells(job, seconds):
    case, user = job.case, job.user
    tune = BIN / "sharedmap", "tune", "--json", "--seconds", seconds, "--"
    tuned = json.loads(job.launch(100 * case.steps, *tune).stdout)
    job.run(BIN / "sharedmap", "cache", "clear")
    times = [
        job.loop_seconds(round(case.steps * length), *["--record"] * (number % 2 == 0))
        for number, length in enumerate(LENGTHS)
    ]
    history = json.loads(user.run(BIN / "sharedmap", "history", "--json").stdout)
    printed = history["runs"][-1]["predicted_saving"]
    yield "-".join(dict.fromkeys(str(case.rates[end]) for end in (0, -1)))
    yield f"{1 - sum(times[1::2]) / sum(times[::2]):.0%}"
    bare, placed = history["runs"][::2], history["runs"][1::2]
    waits = sum(run["seconds"] for run in placed) / sum(r["seconds"] - r["delay"] for r in bare)
    yield f"{1 - waits:.0%}"
    yield "{:.0%} to {:.0%}".format(*printed) if printed else "none"
    yield claim(tuned["speedup"])
    yield claim(history["verdicts"][0]["speedup"] if history["verdicts"] else None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the starts of the names to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="only LAMMPS")
    parser.add_argument("--seconds", default="4", help="of each trial")
    args = parser.parse_args()
    starts = tuple(name.lower() for name in args.names or ["LAMMPS" * args.quick])
    chosen = {name: case for name, case in CASES.items() if name.lower().startswith(starts)}
    install({case.application.package for case in chosen.values()})
    print("The share of the time that placing saves. Targets: the printed range holds the whole")
    print("command's; tune and history are within 10 points of the main loop's, and claim nothing")
    print("where there is no gain.\n")
    columns = "uplinks, Mbit/s", "main loop", "whole command", "printed", "`tune`", "`history`"
    print(f"| application | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    with running_bed() as bed, tempfile.TemporaryDirectory() as folder:
        for number, (name, case) in enumerate(chosen.items()):
            job = Job(User(bed, Path(folder, str(number)), Path(folder, "cache")), case)
            with links_at(bed, case.rates):
                print(f"| {name} | {' | '.join(cells(job, args.seconds))} |", flush=True)
            job.run(BIN / "sharedmap", "cache", "clear")


if __name__ == "__main__":
    main()
