"""Verdicts by the clock, on runs that never took place."""

import json
import math
import random
from dataclasses import replace

import pytest
from scipy.stats import ttest_ind

from sharedmap_mpi.cli.main import main
from sharedmap_mpi.profile import history
from sharedmap_mpi.profile.cache.learn import add_trials
from sharedmap_mpi.profile.cache.regressions import Trial
from sharedmap_mpi.profile.history import PastRun
from sharedmap_mpi.profile.speedup import compare
from tests.profile.made_up import halo_profile, look_up, make_workplace, measured, record

pytestmark = pytest.mark.usefixtures("cache_home")
TUNE = "bppbpbbp"
JOB = "-n 16 ./app"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_workplace()


def runs(text):
    return [(word[0] == "p", float(word[1:])) for word in text.split()]


@pytest.mark.parametrize(
    "text, verdict",
    [
        ("b10 p20 b10.2 p19.5 b9.9 p20.3", "faster"),
        ("b10 p8 b10.2 p8.1 b9.9 p7.9", "slower"),
        ("b10 p4 p4", None),  # one old bare run
        ("b10 b10 b10 p4 p4 p4", None),  # the network may have changed once
        ("b10 b10 p4 p4 p4 b10", None),  # or twice
        ("b10 b10 b10 b10 p4 p4 p4 b4 p4 p4", "noise"),
        ("b10 p10.1 b10 p10.1 b10 p10.1", "noise"),
        ("b10 p20 p5 b20 p10 b5 b10 p20", "noise"),
    ],
)
def test_a_verdict_needs_turns_and_a_difference_beyond_the_spread(text, verdict):
    assert getattr(compare(runs(text)), "verdict", None) == verdict


@pytest.mark.parametrize("pairs", [3, 4, 5, 6])
def test_the_interval_is_students(pairs):
    chance = random.Random(pairs)
    bare, placed = ([chance.gauss(mean, 0.1) for _ in range(pairs)] for mean in (0, 0.5))
    turns = [pair for b, p in zip(bare, placed, strict=True) for pair in ((False, b), (True, p))]
    found = compare([(kind, math.exp(x)) for kind, x in turns])
    expected = ttest_ind(placed, bare).confidence_interval(0.99)
    assert (math.log(found.low), math.log(found.high)) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("order", [TUNE, "bpbpbp", "bpppbpppb"])
@pytest.mark.parametrize("stays", [0, 0.7])
def test_links_that_change_at_random_are_seldom_taken_for_an_effect(order, stays):
    chance, claims = random.Random(1), 0
    for _ in range(1000):
        speed, rates = 1, []
        for kind in order:
            speed = speed if chance.random() < stays else chance.uniform(1, 5)
            rates.append((kind == "p", speed * chance.gauss(1, 0.02)))
        claims += compare(rates).verdict != "noise"
    assert claims <= 25  # 10 are expected


def run(rate, seconds=10.0, volume=10**6, job=JOB, **flags):
    """File a run at the rate that it would have bare or placed. Return why it was not placed."""
    why = look_up(job, **flags).why_no_traffic
    profile = measured(halo_profile(1, volume), seconds)
    measures = replace(profile.measures, call_rate=rate[why is None])
    record(job, replace(profile, measures=measures), **flags)
    return why.code if why else "placed"


def test_slower_links_cost_one_bare_run_and_stop_no_placing():
    run((100, 230))
    assert [run((17, 39)) for _ in range(12)] == ["placed"] * 3 + ["speed-check"] + ["placed"] * 8


def test_placing_stops_once_it_is_slower_in_turns_with_bare_runs():
    codes = [run((100, 80)) for _ in range(10)]
    assert codes[1:] == (["placed"] * 3 + ["speed-check"]) * 2 + ["did-worse"]
    assert "25% more time" in look_up(JOB).why_no_traffic.message


@pytest.mark.parametrize(("placed_rate", "first_check"), [(80, 8), (50, 3)])
def test_in_a_sweep_it_takes_more_to_suspect_the_placement(placed_rate, first_check):
    codes = [run((100, placed_rate), job=f"{JOB} --seed {n}") for n in range(first_check + 5)]
    assert codes[2:] == ["placed"] * first_check + ["speed-check", "placed", "did-worse"]


def test_larger_messages_are_not_taken_for_a_slower_run():
    codes = [run((100 / 2**n,) * 2, volume=10**6 * 2**n) for n in range(8)]
    assert codes[1:] == ["placed"] * 7


def test_the_winner_of_tune_is_kept_until_the_next_tune():
    def tune(placed_rate):
        source = look_up(JOB, is_tuning=True)
        assert source.traffic
        rates = {"b": 100, "p": placed_rate}
        trials = [Trial(k == "p", 4, 9, 4, None, True, 9, rates[k], tuned=True) for k in TUNE]
        assert add_trials(source.identity, source.lookup, trials)

    run((100, 100))
    tune(80)
    assert {run((100, 80)) for _ in range(35)} == {"did-worse"}
    tune(150)
    assert {run((100, 50)) for _ in range(5)} == {"placed"}


def test_a_short_job_is_left_alone_unless_it_was_cut_short():
    assert [run((9, 9), 2, min_run_time=least) for least in (5, 5, 1)][1:] == [
        "too-short",
        "placed",
    ]
    record(JOB, replace(measured(halo_profile(), 2), partial="killed"))
    assert run((9, 9), 2, min_run_time=5) == "placed"


def past(placed, rate, calls=1000, size=100, delay=0.0, **more):
    """A run that takes a second to start."""
    running = calls / rate
    facts = {"mpi_calls": calls, "mpi_bytes": calls * size, "running_seconds": running}
    facts.update(seconds=1 + running + delay, delay=delay, call_rate=rate, mpi_share=0.9)
    return PastRun("./app", placed, "why", "ab", **{"status": 0, "hosts": 4, **facts, **more})


def shown(capsys, *runs):
    for entry in runs:
        history.save(history.new_name(), entry)
    main(["history"])
    text = capsys.readouterr().out
    main(["history", "--json"])
    return text, json.loads(capsys.readouterr().out)["runs"]


def test_runs_of_unlike_length_compare_even_if_they_end_at_a_time_limit(capsys):
    lengths = [1000, 9000, 5000, 2000, 700, 20000]
    turns = [past(n % 2 == 1, (100, 200)[n % 2], c, status=-15) for n, c in enumerate(lengths)]
    text, listed = shown(capsys, *turns)
    assert "it takes 50% less time" in text
    assert [entry["saved"] for entry in listed[-2:]] == [None, pytest.approx(100 / 201, abs=1e-3)]


def test_the_saving_counts_start_up_and_our_delay(capsys):
    text, listed = shown(capsys, *[past(False, 250), past(True, 500, delay=1.2)] * 3)
    assert "50% less time" in text and "delay of 1.2 s, a run like the last placed" in text
    assert listed[-1]["saved"] == pytest.approx(1 - 4.2 / 5)


@pytest.mark.parametrize("turns, gain", [(3, "gain of 0.5 s"), (1, "gain of at most 0.9 s")])
def test_our_delay_can_outweigh_a_short_jobs_gain(capsys, turns, gain):
    text, _ = shown(capsys, *[past(False, 1000), past(True, 2000, delay=1.2)] * turns)
    assert f"delay of 1.2 s outweighs this short job's {gain}" in text and "min_run_time" in text


@pytest.mark.parametrize(
    "rates, said", [("b100 p40 p40", "No verdict"), ("b9 p20 b30 p10 b20 p25", "within the noise")]
)
def test_nothing_is_claimed_from_one_old_run_or_from_noise(capsys, rates, said):
    text, listed = shown(capsys, *(past(*entry) for entry in runs(rates)))
    assert said in text and "less time" not in text and "more time" not in text
    assert {entry["saved"] for entry in listed} == {None}


def test_other_work_is_noted_and_bytes_are_compared_as_shares(capsys):
    bare, placed = (
        past(False, 100, measured_bytes=800),
        past(True, 80, size=200, measured_bytes=960),
    )
    text, _ = shown(capsys, bare, placed)
    assert "the work differed: 2 times" in text and "sent 40% fewer bytes" in text
    assert "0.80" not in text
