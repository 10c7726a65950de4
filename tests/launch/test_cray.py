"""Cray MPICH under real srun, and under stand-ins for PALS and aprun, on the fake cluster."""

import json
import os
import shlex

import pytest

from sharedmap_mpi.errors import NotPlaced
from sharedmap_mpi.launchers.cray_mpich import CrayMpich
from sharedmap_mpi.launchers.pals import Aprun, Pals
from sharedmap_mpi.launchers.slurm import Srun
from tests import stand_ins
from tests.cluster import BIN
from tests.launch.support import WRAPPER, ranks_by, spots
from tests.made_up import with_libraries

TEAMS = [[0, 3], [1, 5], [2, 4]]
SRUN = "srun --mpi=pmi2 -n 6"
PALS = "mpiexec -n 6 --ppn 2"
CRAY, MPICH = [stand_ins.LIBRARY], ["/usr/lib/libmpi.so.12"]
MODULE = {"CRAY_MPICH_VERSION": "8.1.28"}
slow = pytest.mark.slow


@pytest.fixture
def site(cluster, cray_programs, tmp_path):
    """Runs a line in a job of three nodes, with the stand-ins first on PATH."""
    (tmp_path / "nodes").write_text("n0\nn1\nn2\n")
    (tmp_path / "app.csv").write_text("src,dst,bytes\n" + "".join(f"{a},{b},9\n" for a, b in TEAMS))
    path = f"{cray_programs}:{os.environ['PATH']}"

    def run(line, before=(WRAPPER, "--matrix", "app.csv"), **variables):
        job = ["salloc", "-Q", "-N", "3", "--exclusive"] if "srun" in line else []
        env = {"PATH": path, "PBS_NODEFILE": "nodes", **variables}
        words = shlex.split(line.format(app=cray_programs / "cray_app"))
        return cluster.run(*job, *before, *words, env=env, cwd=tmp_path, timeout=60)

    return run


def teams_in(done):
    assert done.returncode == 0, done.stderr
    return ranks_by(host for host, _ in spots(done.stdout))


@pytest.mark.parametrize(
    "line",
    [
        f"{SRUN} --export=NONE {{app}}",
        f"{PALS} --envnone --cpu-bind list:1,3:4 cray_app",
        "aprun -n6 -N2 -cc depth -d 2 cray_app",
        pytest.param(f"{SRUN} -c 2 --cpu-bind=cores cray_app", marks=slow),
        pytest.param(f"{PALS} -d 3 env A=1 cray_app", marks=slow),
    ],
)
def test_each_mpi_rank_ends_on_its_planned_host(site, line):
    bare, placed = site(line, before=()), site(line)
    assert teams_in(bare) == [[0, 1], [2, 3], [4, 5]]
    assert teams_in(placed) == TEAMS
    before, after = spots(bare.stdout), spots(placed.stdout)
    assert sorted(after) == sorted(before)
    # Read backwards, the same order would have parted the teams.
    assert ranks_by(before[after.index(spot)][0] for spot in before) != TEAMS


def test_the_stand_in_tells_an_order_from_its_inverse(site, tmp_path):
    (tmp_path / "MPICH_RANK_ORDER").write_text("# the user's own\n1,2\n0,3-5\n")
    done = site(f"{PALS} cray_app", MPICH_RANK_REORDER_METHOD=3)
    assert [host for host, _ in spots(done.stdout)] == ["n1", "n0", "n0", "n1", "n2", "n2"]
    assert "MPICH_RANK_REORDER_METHOD=3 already fixes the placement" in done.stderr


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (f"{PALS} mpich_app", "is not Cray MPICH"),
        pytest.param("mpiexec -n 6 cray_app", "Give --ppn", marks=slow),
    ],
)
def test_jobs_that_run_as_they_are(site, line, reason):
    done = site(line, **MODULE)
    assert len(teams_in(done)) == 3 and teams_in(done) != TEAMS
    assert reason in done.stderr and done.stderr.count("\n") == 1


@slow
def test_the_user_may_name_the_library(site):
    line = f"{PALS} sh -c 'exec $APP'"
    assert "give --launcher cray" in site(line, APP="cray_app").stderr
    assert teams_in(site(f"--launcher cray {line}", APP="cray_app")) == TEAMS


@slow
def test_the_survey_writes_no_output_file(site, tmp_path):
    assert site(f"{PALS} -l -o out.%r cray_app").returncode == 0
    assert [len(path.read_text().splitlines()) for path in tmp_path.glob("out.*")] == [1] * 6


@pytest.mark.parametrize("line", [PALS, pytest.param(SRUN, marks=slow)])
def test_verify_asks_the_library(site, line):
    verify = (BIN / "sharedmap", "verify", "--json", "--matrix", "app.csv")
    done = site(f"{line} cray_app", before=verify)
    assert (done.returncode, json.loads(done.stdout)["misplaced"]) == (0, [])


def fits(line, libraries, launcher=Srun, **environment):
    command = launcher("launcher").parse(shlex.split(line), environment)
    return CrayMpich.fits(with_libraries(command, libraries), named=False)


def test_the_library_decides():
    assert fits("./app", CRAY)
    assert not fits("./app", MPICH, **MODULE)
    assert not fits("./app", MPICH, MPICH_RANK_REORDER_METHOD="3")
    assert not fits("./app", [])
    assert fits("./app", CRAY, MPICH_RANK_REORDER_METHOD="1", MPICH_RANK_REORDER_DISPLAY="1")


@pytest.mark.parametrize(
    ("line", "libraries", "environment", "reason"),
    [
        ("./app", [], MODULE, "not clear which MPI library"),
        ("./app", CRAY, {"MPICH_RANK_REORDER_METHOD": "0"}, "already fixes"),
        ("./app", [], {"MPICH_RANK_REORDER_METHOD": "2"}, "already fixes"),
        ("./app", CRAY, {"MPICH_RANK_REORDER_FILE": "mine"}, "already fixes"),
        ("--export=ALL,MPICH_RANK_REORDER_METHOD=3 ./app", CRAY, {}, "its own rank order"),
        ("env MPICH_RANK_REORDER_METHOD=2 ./app", CRAY, {}, "its own rank order"),
        ("bash ordered.sh ./app", CRAY, {}, "ordered.sh sets its own"),
        ("-n 1 ./a : -n 1 ./b", CRAY, {}, "several programs"),
        ("--multi-prog list", [], MODULE, "several programs"),
        ("--container=image ./app", CRAY, {}, "container"),
    ],
)
def test_where_no_order_is_set(line, libraries, environment, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ordered.sh").write_text('export MPICH_RANK_REORDER_METHOD=3\nexec "$@"\n')
    with pytest.raises(NotPlaced, match=reason):
        fits(line, libraries, **environment)


@pytest.mark.parametrize(
    ("launcher", "options"),
    [
        (Pals, "-n 8 --ppn 4 --depth=8 --cpu-bind depth --env OMP_NUM_THREADS=8"),
        (Pals, "-np 8 -ppn 4 -genvall --no-vni --pmi=pmix --env A b -o out.%r"),
        (Pals, "--verbose --envall --np=8 --hostfile=nodes --gpu-bind list:0.0:0.1"),
        (Aprun, "-n8 -N4 -j1 -ss -cc numa_node -e A=1"),
        (Aprun, "-q -n 8 -S 2 -cp file --cc depth -m512M -b"),
    ],
)
def test_options_end_where_the_program_begins(launcher, options):
    words = [*options.split(), "./wrapper", "./app", "-n", "3"]
    command = launcher("launcher").parse(words, {})
    assert command.sections[0].program == ("./wrapper", "./app", "-n", "3")
    assert (command.ranks, command.argv[1:]) == (8, words)


def test_a_program_that_only_the_launcher_would_copy_gets_no_prefix(cray_programs, monkeypatch):
    command = Pals("mpiexec").parse([str(cray_programs / "cray_app")], {})
    monkeypatch.setattr("sharedmap_mpi.launchers.pals._LOCAL_FOLDERS", (f"{cray_programs}/",))
    with pytest.raises(NotPlaced, match="only on this host"):
        command.with_prefix(["env"])
    monkeypatch.chdir(cray_programs)
    assert command.with_prefix(["env"]).argv[1:3] == ["--no-transfer", "env"]
