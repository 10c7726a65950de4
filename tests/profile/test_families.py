"""Which runs form a family, what it learns, and how jobs and groups share it."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sharedmap_mpi.profile.cache import store
from sharedmap_mpi.profile.cache.learn import remember
from sharedmap_mpi.profile.cache.pending import orphans
from sharedmap_mpi.profile.folders import RUNNING, cache_folder
from tests.cluster import ROOT
from tests.profile.jobs import C_COMPILERS, build
from tests.profile.made_up import halo_profile, look_up, make_workplace, measured, record, using
from tests.scripts import write_script

NEAR, FAR = halo_profile(1), halo_profile(4)
LAMMPS = """\
variable T index 1.0
variable side index 8
variable long equal 3*${side}
variable cut index 4
processors * * *
if "${cut} > 0" then "processors * * ${cut}"
region liquid block 0 8 0 8 &
    0 ${long}
velocity all create $T 2024
run 40
"""


@pytest.fixture(autouse=True)
def workplace(cache_home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_workplace()


def run(program, profile=NEAR, reads=(), **flags):
    profile = profile if profile.measures else measured(profile, reads=reads)
    return record(f"-n 16 {program}", profile, **flags)


def stride_for(program, **flags):
    profile = look_up(f"-n 16 {program}", **flags).lookup.profile
    return profile and int(profile.targets[0])


def reason_for(program, **flags):
    return look_up(f"-n 16 {program}", **flags).why_no_traffic


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_a_rebuild_is_placed_until_one_has_changed_the_shape():
    def rebuild(number):
        flag = f"-Wl,--build-id=0x{number:08x}"
        build(C_COMPILERS["openmpi4"], ROOT / "examples/halo.c", Path("halo").absolute(), flag)

    rebuild(1), run("./halo"), rebuild(2)
    assert stride_for("./halo") == 1
    assert reason_for("./halo", exact=True).code == "program-changed"
    assert "A change to the program's code now makes a run start bare" in run("./halo", FAR).news
    assert stride_for("./halo") == 4
    rebuild(3)
    assert reason_for("./halo").code == "program-changed"
    rebuild(1)
    assert stride_for("./halo") == 1


def test_an_edited_script_keeps_its_family_and_another_of_its_name_does_not():
    shutil.copy(ROOT / "examples/halo.py", "main.py")
    family = run("python3 main.py").family
    edit("main.py", "default=20", "default=30"), edit("main.py", "    main()", "    main(); pass")
    assert stride_for("python3 main.py") == 1
    shutil.copy(ROOT / "examples/jacobi.py", "main.py")
    assert reason_for("python3 main.py").code == "first-run"
    assert run("python3 main.py").family != family
    shutil.copy(ROOT / "examples/halo.py", "main.py")
    assert look_up("-n 16 python3 main.py").lookup.family == family


@pytest.mark.parametrize(
    "one, other",
    [
        ("python3 app.py", "python3 solver"),
        ("python3 -m heat", "python3 -m wave"),
        ("python3 -m mpi4py -m heat", "python3 -m mpi4py -m wave"),
        ("python3 -c heat.solve()", "python3 -c wave.solve()"),
        ("./start ./app", "./start ./solver"),
    ],
)
def test_unlike_programs_behind_one_command_have_their_own_families(one, other):
    write_script(Path("start"), 'exec "$@"'), write_script(Path("solver"), "true")
    family = run(one).family
    assert reason_for(other).code == "first-run" and run(other).family != family


@pytest.mark.parametrize("interpreted", [False, True])
def test_solvers_that_a_script_picks_are_told_apart_by_the_recorder(interpreted):
    write_script(Path("start"), "case $1 in heat) python3 heat.py;; *) python3 wave.py;; esac")
    Path("heat.py").write_text("solve_heat()"), Path("wave.py").write_text("solve_wave()")

    def solve(name, profile):
        profile = measured(profile, reads=[f"{name}.py"] * interpreted)
        executable = "/bin/python3" if interpreted else f"/opt/{name}"
        return run(f"./start {name}", using(profile, executable=executable)).family

    families = [solve("heat", NEAR), solve("wave", FAR), solve("heat", NEAR), solve("wave", FAR)]
    assert families[:2] == families[2:] and families[0] != families[1]
    assert (stride_for("./start heat"), stride_for("./start wave")) == (1, 4)


def test_a_solver_that_changes_unseen_is_said_and_then_not_guessed():
    write_script(Path("start"), "exec $(cat choice)")
    run("./start", using(measured(NEAR), executable="/opt/heat"))
    assert "another program" in run("./start", using(measured(FAR), executable="/opt/wave")).news
    assert "--name" in reason_for("./start").advice


@pytest.mark.parametrize(
    "old, new, named",
    [
        ("block 0 8", "block 0 {}", "the line 'region' of in"),
        ("0 ${long}", "{} ${{long}}", "the line 'region' of in"),
        ("side index 8", "side index {}", "the line 'variable side' of in"),
        ("* * *", "{} * *", "the line 'processors' of in"),
        ("cut index 4", "cut index {}", "the line 'variable cut' of in"),
        ("", "-var side {}", "the option '-var side'"),
    ],
)
def test_a_new_box_or_processor_grid_is_never_guessed_although_it_has_kept_the_shape(
    old, new, named
):
    for number in range(1, 4):
        text = LAMMPS.replace("run 40", f"run {number}")
        Path("in").write_text(text.replace(old, new.format(number)) if old else text)
        command = f"./app -in in {'' if old else new.format(number)}"
        assert number == 1 or named in reason_for(command).message
        run(command)
    edit("in", "run 3", "run 4")
    assert stride_for(command) == 1


def test_a_chain_of_numbered_restart_files_is_placed_from_the_third_run():
    Path("in").write_text("read_restart rst.${i}\nwrite_restart rst.${j}\n")
    placed = []
    for i in range(8, 13):
        Path(f"rst.{i}").write_bytes(bytes([0, i]) * 100)
        command = f"./app -in in -var i {i} -var j {i + 1}"
        placed.append(stride_for(command) == 1)
        assert stride_for(command, exact=True) is None
        run(command, reads=[f"rst.{i}"])
    assert placed == [False, False, True, True, True]


def test_a_run_that_was_placed_by_another_shape_is_not_held_against_its_own():
    run("./app", measured(NEAR, sent=8e6)), run("./app", measured(FAR, sent=30e6))
    run("./app", measured(FAR, sent=8e6)), run("./app", measured(FAR, sent=8e6))
    assert stride_for("./app") == 4


def test_the_oldest_of_many_shapes_is_found():
    for side in range(150):
        run(f"./app --side {side}", halo_profile(1 + side % 7))
    assert len(store.entries()) == 150
    assert [stride_for(f"./app --side {side}") for side in (0, 1, 149, 150)] == [1, 2, 3, None]


def test_a_new_number_of_ranks_points_to_tune():
    run("./app")
    reason = look_up("-n 32 ./app").why_no_traffic
    assert "on 16 ranks, but not yet on 32" in reason.message and "sharedmap tune" in reason.advice


def test_with_exact_a_seed_costs_one_run_and_an_edited_script_costs_one_each_time():
    shutil.copy(ROOT / "examples/halo.py", "main.py")
    run("python3 main.py 1")
    assert "exact" not in reason_for("python3 main.py 2", exact=True).message
    run("python3 main.py 2")
    assert stride_for("python3 main.py 3", exact=True) == 1
    for old, new in [("default=20", "default=30"), ("default=30", "default=40")]:
        edit("main.py", old, new)
        assert "--exact is set" in reason_for("python3 main.py 2", exact=True).message
        run("python3 main.py 2")
        assert stride_for("python3 main.py 2", exact=True) == 1


BY_WORLD_RANK, CYCLIC = [rank % 2 for rank in range(16)], [rank % 4 for rank in range(16)]


@pytest.mark.parametrize(
    "before, after, subject",
    [
        ({}, {"memory": 4000}, ""),
        ({}, {"memory": [120] + [100] * 15}, ""),
        ({}, {"memory": [900] * 4 + [100] * 12}, "memory"),
        ({"memory": [900] + [100] * 15}, {"memory": [1800] + [100] * 15}, "memory"),
        ({}, {"gpus": BY_WORLD_RANK}, "GPUs"),
        ({"gpus": BY_WORLD_RANK}, {"gpus": [rank // 2 % 2 for rank in range(16)]}, "GPUs"),
        ({"gpus": BY_WORLD_RANK}, {"gpus": BY_WORLD_RANK, "hosts": CYCLIC}, ""),
        ({"gpus": CYCLIC}, {"gpus": sorted(CYCLIC), "hosts": CYCLIC}, ""),  # by the local rank
    ],
)
def test_memory_and_devices_count_as_shape_does(before, after, subject):
    run("./app 1", using(measured(NEAR), **before)), run("./app 2", using(measured(NEAR), **before))
    news = run("./app 3", using(measured(NEAR), **after)).news
    assert subject in news and bool(news) == bool(subject)
    assert stride_for("./app 4") == (None if subject else 1)


def test_jobs_that_end_together_learn_from_each_other_and_lose_nothing():
    def finish(task):
        shape = halo_profile(1 + task // 2)
        return remember(jobs[task], shape, None, placed=False, force_record=False).family

    lines = [f"./app --grid {task // 2} --seed {task}" for task in range(8)]
    jobs = [look_up(f"-n 16 {line}").identity for line in lines]
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(finish, range(8)))) == 1
    assert [stride_for(line) for line in lines] == [1, 1, 2, 2, 3, 3, 4, 4]
    assert stride_for("./app --grid 2 --seed 99") == 3


@pytest.fixture
def group(cache_home, tmp_path):
    """A folder with a colleague's two runs."""
    run("./app 1"), run("./app 2")
    for name in ("families", "profiles"):
        shutil.move(cache_home / "sharedmap" / name, tmp_path / "group" / name)
    return tmp_path / "group"


def test_a_groups_folder_is_searched_after_ones_own_and_never_written(group):
    def files():
        return {path: path.stat().st_mtime_ns for path in group.rglob("*")}

    before, flags = files(), {"shared_profiles": ("/nowhere", str(group))}
    assert (stride_for("./app 3"), stride_for("./app 3", **flags)) == (None, 1)
    run("./app 3", **flags)
    assert stride_for("./app 4") == 1
    run("./app 2", FAR, force_record=True, **flags)
    assert stride_for("./app 2", **flags) == 4
    assert files() == before


@pytest.mark.parametrize("folder", ["families", "profiles"])
@pytest.mark.parametrize("damage", ["cut", "foreign", "newer", "pipe"])
def test_a_damaged_or_foreign_file_in_a_groups_folder_is_passed_over(group, folder, damage):
    (path,) = (group / folder).glob("[!.]*")
    pack, unpack = (gzip.compress, gzip.decompress) if folder == "profiles" else (bytes, bytes)
    content = {
        "cut": path.read_bytes()[:-9],
        "foreign": pack(b'{"families": [3]}'),
        "newer": pack(unpack(path.read_bytes()).replace(b'"version":', b'"version":9')),
    }
    path.unlink()
    path.write_bytes(content[damage]) if damage in content else os.mkfifo(path)
    assert reason_for("./app 2", shared_profiles=(str(group),)).code == "first-run"
    assert path.exists()


def test_what_an_entry_of_version_2_had_learnt_joins_its_family(cache_home):
    """That release had seen the seed and the steps change, and the shape stay."""
    stored = Path(__file__).with_name("stored") / "cache-v2-sweep"
    shutil.copytree(stored, cache_home / "sharedmap", dirs_exist_ok=True)
    Path("input").write_text("steps 30\nside 1\n")
    old = look_up("-n 16 ./app --seed 3 --side 1").lookup
    assert old.fits and stride_for("./app --seed 3 --side 2") is None
    assert run("./app --seed 3 --side 1", reads=["input"]).family == old.family
    assert not old.path.exists()
    edit("input", "30", "40")
    assert stride_for("./app --seed 4 --side 1") == 1
    edit("input", "side 1", "side 2")
    assert stride_for("./app --seed 4 --side 1") is None


def test_the_note_of_a_killed_wrapper_of_version_1_is_taken_up():
    job = look_up("-n 16 ./app 3").identity
    invocation = {"arguments": ["2"], "folder": os.getcwd(), "stdin": "", "started_ns": 1}
    old = {"family": job.version_2_key, "label": "./app 2", "invocation": invocation}
    note = {"version": 1, "run": "7", "job": {**old, "named_files": []}, "folder": "", "used": ""}
    note.update(placed=False, afresh=False, host=os.uname().nodename, filed=False)
    (cache_folder(RUNNING) / f"{job.version_2_key}-7.json").write_text(json.dumps(note))
    (pending,) = orphans(job)
    remember(pending.job, NEAR, None, placed=False, force_record=False)
    assert (stride_for("./app 2"), stride_for("./app 3"), list(orphans(job))) == (1, None, [])


def test_no_content_is_stored(cache_home):
    Path("in").write_text("password hunter2\n")
    run("./app in --token sesame"), edit("in", "2", "3"), run("./app in --token simsim")
    (family,), (entry,) = (cache_home / "sharedmap/families").glob("*.json"), store.entries()
    text = family.read_text() + json.dumps(store.header_fields(entry[0]))
    assert not any(word in text for word in ("password", "hunter", "token", "simsim"))


def test_a_look_up_loads_no_numpy():
    run("./app 1"), run("./app 2")
    code = (
        "import sys\n"
        "from sharedmap_mpi.launch.request import Request\n"
        "from sharedmap_mpi.launch.traffic_source import identify_job\n"
        "from sharedmap_mpi.launchers.openmpi import OpenMpi4\n"
        "from sharedmap_mpi.profile.cache.match import look_up\n"
        "job = identify_job(Request(['mpirun', './app', '3'], {}, OpenMpi4('mpirun')))\n"
        "print(look_up(job, 16).fits, look_up(job, 8).fits, 'numpy' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["True", "False", "False"]
