"""Ranks that take their own GPUs, CPUs, threads or memory, under real launchers.

Each job has a tempting placement that would do harm, and a safe one that gains.
"""

import re
from collections import Counter

import pytest

from tests.cluster import LAUNCHERS
from tests.launch.support import EVERY_LAUNCHER, WRAPPER, launch_words, slots_in
from tests.profile.jobs import C_COMPILERS, build
from tests.scripts import write_script

RANK = "${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-$SLURM_PROCID}}"
# 0-2 and 1-3 talk most, but have the same kind. 0-3 and 1-2 are the next best.
TIES = "src,dst,bytes\n0,2,900000\n1,3,900000\n0,3,500000\n1,2,500000\n"


def each(names, quick=("openmpi4",)):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


class Job:
    def __init__(self, cluster, folder, name, counts):
        self.cluster, self.folder, self.name = cluster, folder, name
        self.before, self.start = launch_words(name, counts, folder)
        self.start += ["--mpi=pmi2"] * (name == "slurm")
        source = __file__.replace("test_what_ranks_bring.py", "brings.c")
        build(C_COMPILERS.get(name, C_COMPILERS["mpich"]), source, folder / "app")
        (folder / "m.csv").write_text(TIES)

    def run(self, *words):
        settings = {"XDG_CACHE_HOME": self.folder / "cache"}
        done = self.cluster.run(*self.before, *words, env=settings, cwd=self.folder)
        assert done.returncode == 0, done.stderr
        self.said = done.stderr
        return slots_in(done.stdout)

    def with_sections(self, sections):
        """The command with one rank for each list of options and words."""
        if self.name == "slurm":
            lines = (f"{rank} {' '.join(words)}\n" for rank, words in enumerate(sections))
            (self.folder / "programs").write_text("".join(lines))
            return [*self.start, "--multi-prog", "programs"]
        launcher, _, _, *hosts = self.start
        return [launcher, *hosts, *(w for words in sections for w in ("-n", "1", *words, ":"))][:-1]


def taken(slots):
    return Counter((slot.host, slot.cpus, slot.gpus, slot.word) for slot in slots)


def setting(name, variable, value):
    if name == "slurm":
        return ["/usr/bin/env", f"{variable}={value}"]
    return ["-x", f"{variable}={value}"] if "openmpi" in name else ["-env", variable, value]


@pytest.mark.parametrize("name", each(EVERY_LAUNCHER))
@pytest.mark.parametrize("how", each(["option", "env", "taskset", "threads"], ["option"]))
def test_hosts_keep_what_the_command_gives_each_program(cluster, tmp_path, name, how):
    job = Job(cluster, tmp_path, name, [2, 2])
    pick = {
        "option": lambda n: setting(name, "CUDA_VISIBLE_DEVICES", n),
        "env": lambda n: ["/usr/bin/env", f"CUDA_VISIBLE_DEVICES={n}"],
        "taskset": lambda n: ["/usr/bin/taskset", "-c", n],
        "threads": lambda n: setting(name, "OMP_NUM_THREADS", "71"[int(n)]),
    }[how]
    command = job.with_sections([[*pick(n), "./app", "1"] for n in "0101"])
    bare, placed = job.run(*command), job.run(WRAPPER, "--strict", "--matrix", "m.csv", *command)
    assert placed[0].host == placed[3].host == bare[0].host, job.said
    if how == "threads":
        bare, placed = ([slot._replace(cpus="") for slot in run] for run in (bare, placed))
    assert taken(placed) == taken(bare)
    assert "mix of programs and devices" in job.said


@pytest.mark.parametrize("name", each(["openmpi4", "openmpi5"], []))
def test_an_app_file_gives_kinds_too(cluster, tmp_path, name):
    job = Job(cluster, tmp_path, name, [2, 2])
    lines = (f"-n 1 -x CUDA_VISIBLE_DEVICES={gpu} ./app 1\n" for gpu in "0101")
    (tmp_path / "apps").write_text("".join(lines))
    command = [LAUNCHERS[name], "--default-hostfile", "hosts", "--app", "apps"]
    bare, placed = job.run(*command), job.run(WRAPPER, "--strict", "--matrix", "m.csv", *command)
    assert taken(placed) == taken(bare) and placed[0].host == placed[3].host


@pytest.mark.parametrize("name", each(EVERY_LAUNCHER))
@pytest.mark.parametrize(
    "pick",
    [
        f"gpus=(0 1 0 1); export CUDA_VISIBLE_DEVICES=${{gpus[{RANK}]}}",
        pytest.param(
            f'case {RANK} in 0|2) set -- taskset -c 4 "$@";; *) set -- taskset -c 5 "$@";; esac',
            marks=pytest.mark.slow,
        ),
    ],
    ids=["array", "case"],
)
def test_a_script_that_picks_by_world_rank_is_measured_first(cluster, tmp_path, name, pick):
    job = Job(cluster, tmp_path, name, [2, 2])
    (tmp_path / "pick").write_text(f'#!/bin/bash\n{pick}\nexec "$@"\n')
    (tmp_path / "pick").chmod(0o755)
    command = [WRAPPER, "--strict", "--matrix", "m.csv", *job.start, "./pick", "./app", "2"]
    bare = job.run(*command)
    assert "pick may pick CPUs or GPUs by the world rank" in job.said
    assert [slot.host for slot in bare] == ["n0", "n0", "n1", "n1"]
    placed = job.run(*command)
    assert taken(placed) == taken(bare) and placed[0].host == placed[3].host, job.said


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_recorded_runs_keep_a_hidden_pick_run_after_run(cluster, tmp_path, name):
    job = Job(cluster, tmp_path, name, [4, 4])
    (tmp_path / "rule").write_text(f"export CUDA_VISIBLE_DEVICES=$(({RANK} % 4))\n")
    write_script(tmp_path / "pick", '. ./rule; exec "$@"')
    for harmful, peer in ((True, "4"), (False, "5")):
        command = [WRAPPER, "--name", peer, *job.start, "./pick", "./app", peer]
        bare, *later = (job.run(*command) for _ in range(3))
        for run in later:
            assert Counter((s.host, s.gpus) for s in run) == Counter((s.host, s.gpus) for s in bare)
            assert (run[0].host == run[int(peer)].host) != harmful, job.said


@pytest.mark.slow
def test_a_script_that_picks_by_local_rank_costs_no_gain(cluster, tmp_path):
    job = Job(cluster, tmp_path, "openmpi4", [4, 4])
    write_script(tmp_path / "pick", 'CUDA_VISIBLE_DEVICES=$OMPI_COMM_WORLD_LOCAL_RANK exec "$@"')
    bare, *later = (job.run(WRAPPER, *job.start, "./pick", "./app", "4") for _ in range(3))
    for run in later:
        assert taken(run) == taken(bare)
        assert all(run[rank].host == run[rank ^ 4].host for rank in range(8))


SPREAD = {
    "openmpi4": ["--map-by", "node"],
    "openmpi5": ["--map-by", "node"],
    "slurm": ["-m", "cyclic"],
    "mpich": ["-ppn", "1"],
    "intel": ["-ppn", "1"],
}


@pytest.mark.parametrize("name", each(EVERY_LAUNCHER))
def test_large_ranks_share_a_host_only_where_it_has_the_memory(cluster, tmp_path, name):
    job = Job(cluster, tmp_path, name, [4, 4])
    if name in ("mpich", "intel"):
        job.start[3:] = ["-hosts", "n0,n1"]
    command = [*job.start, *SPREAD[name], "./app", "1", "2"]
    bare = job.run(WRAPPER, *command)
    assert [slot.host for slot in bare[:2]] == ["n0", "n1"]
    tight = job.run(WRAPPER, "--host-memory", "200M", *command)
    assert tight[0].host != tight[1].host
    assert sum(tight[rank].host == tight[rank + 1].host for rank in (2, 4, 6)) == 2, job.said
    assert "he fullest host, n" in job.said and "The limit on a host's memory" in job.said
    roomy = job.run(WRAPPER, *command)
    assert roomy[0].host == roomy[1].host == "n0", job.said
    after, before = map(int, re.search(r"n0, needs (\d+) MB.* (\d+) MB", job.said).groups())
    assert 70 < after - before < 130


@pytest.mark.parametrize("name", each(["openmpi4", "openmpi5"], []))
@pytest.mark.parametrize("mapping", ["node", "ppr:1:node"])
def test_unbound_hosts_keep_their_count_of_each_program(cluster, tmp_path, name, mapping):
    job = Job(cluster, tmp_path, name, [2, 2])
    (tmp_path / "m.csv").write_text("src,dst,bytes\n0,1,9000\n2,3,9000\n0,3,5000\n1,2,5000\n")
    wide, narrow = (["-n", "2", "-x", f"OMP_NUM_THREADS={n}", "./app", "1"] for n in (7, 1))
    options = [*job.start[3:], "--map-by", mapping, "--bind-to", "none"]
    command = [LAUNCHERS[name], *options, *wide, ":", *narrow]
    bare, placed = job.run(*command), job.run(WRAPPER, "--strict", "--matrix", "m.csv", *command)
    assert taken(placed) == taken(bare)
    assert placed[0].host == placed[3].host != bare[3].host, job.said


@pytest.mark.parametrize("name", each(EVERY_LAUNCHER, []))
def test_rank_0_keeps_its_host_unless_it_is_freed(cluster, tmp_path, name):
    job = Job(cluster, tmp_path, name, [1, 1, 1, 1])
    (tmp_path / "racks").write_text("SwitchName=a Nodes=n0\nSwitchName=b Nodes=n[1-3]\n")
    (tmp_path / "m.csv").write_text("src,dst,bytes\n0,1,900\n1,2,900\n2,0,900\n2,3,1\n")
    ours = [WRAPPER, "--matrix", "m.csv", "--topology", "racks"]
    command = [*job.start, "./app", "1"]
    assert job.run(*ours, *command)[0].host == "n0"
    assert "--free-rank0" in job.said
    freed = job.run("sh", "-c", '"$@" </dev/null', "-", *ours, "--free-rank0", *command)
    assert freed[3].host == "n0", job.said
