"""Which profile fits a run: stale inputs, harmless changes, and placed runs that do worse."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sharedmap_mpi.profile.cache import inputs, store
from sharedmap_mpi.traffic.formats.profile import Profile
from tests.profile.made_up import halo_profile, look_up, make_workplace, measured, record

NEAR, FAR = halo_profile(1), halo_profile(4)


@pytest.fixture(autouse=True)
def workplace(cache_home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_workplace()


def stride_for(program):
    """Of the profile that a run would be placed by."""
    profile = look_up(f"-n 16 {program}").lookup.profile
    return profile and int(profile.targets[0])


def reason_for(program):
    reason = look_up(f"-n 16 {program}").why_no_traffic
    return reason.message if reason and reason.code != "first-run" else ""


def run(program, profile, force_record=False, **measures):
    return record(f"-n 16 {program}", measured(profile, **measures), force_record=force_record)


@pytest.mark.parametrize(
    "program, reads", [("./app", ["input"]), ("./app input", []), ("./app --in=input", [])]
)
def test_a_changed_input_is_noticed_and_both_profiles_are_kept(program, reads):
    for text, profile in (("side 1", NEAR), ("side 4", FAR)):
        Path("input").write_text(text)
        assert stride_for(program) is None
        run(program, profile, reads=reads)
    Path("input").write_text("side 1")
    assert stride_for(program) == 1
    Path("input").unlink()
    assert reason_for(program) == "input changed since the nearest recorded run"


def test_standard_input_from_a_file_is_an_input():
    saved = os.dup(0)
    try:
        with open("input") as file:
            os.dup2(file.fileno(), 0)
        run("./app", NEAR)
        assert stride_for("./app") == 1
        Path("input").write_text("other")
        assert stride_for("./app") is None
    finally:
        os.dup2(saved, 0)
        os.close(saved)


@pytest.mark.parametrize("program", ["-wdir {} ../app", "./app -case {}"])
def test_another_case_folder_is_judged_by_its_own_files(program):
    Path("a").mkdir()
    Path("a/mesh").write_text("cells")
    run(program.format("a"), NEAR, reads=["a/mesh"])
    shutil.copytree("a", "b")
    assert stride_for(program.format("b")) == 1
    Path("b/mesh").write_text("other cells")
    assert (stride_for(program.format("a")), stride_for(program.format("b"))) == (1, None)


def test_a_large_input_goes_by_its_size_and_time(monkeypatch):
    monkeypatch.setattr(inputs, "_LARGEST_READ", 4)
    run("./app", NEAR, reads=["input"])
    assert stride_for("./app") == 1
    os.utime("input", (5, 5))
    assert stride_for("./app") is None


def test_an_input_that_was_edited_during_the_run_is_not_trusted():
    profile = measured(NEAR, reads=["input"])
    Path("input").write_text("edited in the meantime")
    record("-n 16 ./app", profile)
    assert stride_for("./app") is None


def test_a_checkpoint_that_the_run_replaces_is_no_input():
    Path("state").write_text("step 1")
    profile = measured(NEAR, reads=["state", "input"], writes=["state.new"])
    Path("state").write_text("step 200")
    record("-n 16 ./app", profile)
    assert stride_for("./app") == 1
    Path("input").write_text("other")
    assert stride_for("./app") is None


def test_a_new_output_name_costs_no_run():
    run("./app -o one.h5", NEAR, writes=["one.h5"])
    assert stride_for("./app -o two.h5") == 1


def test_a_seed_and_a_step_count_cost_one_run_and_other_arguments_still_matter():
    run("./app --seed=1 --steps 10 --side 1", NEAR)
    assert "'--seed' and the option '--steps' changed" in reason_for(
        "./app --seed=2 --steps 30 --side 1"
    )
    run("./app --seed=2 --steps 30 --side 1", halo_profile(1, 3 * 10**6))
    assert stride_for("./app --seed=3 --steps 70 --side 1") == 1
    assert stride_for("./app --seed=3 --steps 70 --side 4") is None
    assert len(store.entries()) == 1


def test_a_step_count_is_learnt_once_the_set_up_no_longer_weighs():
    for steps in (1, 1000, 2000):
        assert stride_for(f"./app {steps}") is None
        run(f"./app {steps}", halo_profile(1, steps * 10**5, bcast=10**6))
    assert stride_for("./app 3000") == 1


def test_a_word_of_an_input_is_learnt_like_an_argument():
    for steps in (10, 20):
        Path("input").write_text(f"steps {steps}\nside 1\n")
        run("./app", NEAR, reads=["input"])
    Path("input").write_text("steps 300\nside 1\n")
    assert stride_for("./app") == 1
    Path("input").write_text("steps 300\nside 4\n")
    assert stride_for("./app") is None


@pytest.mark.parametrize("name", ["mesh{}", "mesh.{:04}", "case_{}/mesh"])
def test_the_file_that_an_argument_picks_is_compared(name):
    for number, text in enumerate(["cells", "cells", "cells", "other cells"], 1):
        Path(name.format(number)).parent.mkdir(exist_ok=True)
        Path(name.format(number)).write_text(text)
    for number in (1, 2):
        run(f"./app {number}", NEAR, reads=[name.format(number)])
    assert (stride_for("./app 3"), stride_for("./app 4")) == (1, None)


def test_an_argument_that_only_seemed_harmless_is_unlearnt():
    run("./app 1", NEAR), run("./app 2", NEAR)
    assert "A change to argument 1 now makes a run start bare" in run("./app 3", FAR).news
    assert [stride_for(f"./app {number}") for number in (1, 2, 3, 4)] == [1, 1, 4, None]
    run("./app 4", FAR), run("./app 5", FAR)
    assert reason_for("./app 6").endswith("which has altered its traffic or memory before")


def test_a_change_with_no_visible_cause_is_said_and_stops_placing_until_the_shape_settles():
    run("./app", NEAR)
    assert "no visible cause" in run("./app", FAR).news
    for _ in range(2):
        assert reason_for("./app") == "its traffic has changed from run to run"
        run("./app", FAR)
    assert stride_for("./app") == 4


def test_a_shape_that_keeps_changing_costs_one_misplaced_run():
    misplaced = 0
    for stride in (1, 1, 4, 4, 1, 1, 1, 4, 1, 4, 4, 4, 1):
        misplaced += stride_for("./app") not in (None, stride)
        run("./app", halo_profile(stride))
    assert misplaced == 1


def test_a_full_matrix_is_believed_only_once_it_has_come_twice():
    def chance(seed):
        sources, targets = np.divmod(np.arange(256), 16)
        volumes = np.random.default_rng(seed).integers(10**5, 10**6, 256)
        return Profile.from_entries(16, sources, targets, volumes, np.ones(256))

    for seed in (1, 2):
        run("./app", chance(seed))
        assert "must confirm" in reason_for("./app")
    run("./app", chance(2))
    assert look_up("-n 16 ./app").traffic


def test_a_run_that_was_stopped_early_does_not_replace_a_longer_one():
    run("./app", NEAR, seconds=100)
    run("./app", replace(FAR, partial="killed"), seconds=3)
    assert stride_for("./app") == 1


@pytest.mark.parametrize(
    "placed_runs, reason",
    [
        ([(10, 13e6)], "it sent 62% more bytes"),
        ([(10, 9e6), (10, 9e6)], "it sent 12% more bytes"),
        ([(13, None), (12, None)], ""),
        ([(10, 9e6)], ""),
        ([(30, None), (10, None)], ""),
        ([(10.4, 8.1e6), (10.4, 8.1e6)], ""),
    ],
)
def test_placing_stops_when_placed_runs_measure_worse(placed_runs, reason):
    run("./app", NEAR, seconds=10, sent=8e6)
    for seconds, sent in placed_runs:
        news = run("./app", NEAR, seconds=seconds, sent=sent).news
    assert reason in news and reason in reason_for("./app")
    run("./app", NEAR, seconds=10, sent=8e6)
    assert stride_for("./app") == (None if reason else 1)
    run("./app", NEAR, force_record=True)
    assert stride_for("./app") == 1


def test_a_longer_run_is_not_taken_for_a_worse_one():
    run("./app", NEAR, seconds=10, sent=8e6)
    for _ in range(2):
        run("./app", halo_profile(1, 2 * 10**6), seconds=25, sent=16e6)
    assert stride_for("./app") == 1


def test_the_counters_of_a_shared_host_count_for_nothing():
    run("./app", NEAR, sent=8e6)
    crowded = measured(NEAR, sent=80e6)
    record("-n 16 ./app", replace(crowded, measures=replace(crowded.measures, foreign_cpus=(9,))))
    assert stride_for("./app") == 1
    assert look_up("-n 16 ./app").traffic.run.measured is None
