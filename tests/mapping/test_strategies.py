import threading
import time

import numpy as np
import pytest

from sharedmap_mpi.mapping import strategies
from sharedmap_mpi.mapping.options import STRATEGIES
from sharedmap_mpi.mapping.strategies import Dispatch, make_strategy


def shares(jobs):
    return [(job.task, job.threads) for job in jobs]


def after_root(strategy, threads, children):
    policy = make_strategy(strategy, threads)
    return policy, policy.finish(Dispatch("root", threads), children)


def test_naive_gives_all_threads_to_one_task():
    policy, jobs = after_root("naive", 4, ["a", "b"])
    assert shares(jobs) == [("a", 4)]
    assert shares(policy.finish(jobs[0], [])) == [("b", 4)]


def test_layer_divides_evenly_and_waits_for_the_whole_layer():
    policy, jobs = after_root("layer", 8, ["a", "b", "c"])
    assert shares(jobs) == [("a", 3), ("b", 3), ("c", 2)]
    assert policy.finish(jobs[0], ["d"]) == policy.finish(jobs[1], ["e"]) == []
    assert shares(policy.finish(jobs[2], [])) == [("d", 4), ("e", 4)]


def test_queue_takes_the_largest_first_and_reuses_freed_threads():
    policy, jobs = after_root("queue", 5, ["a", "bbb", "cc"])
    assert shares(jobs) == [("bbb", 2), ("cc", 2), ("a", 1)]
    assert shares(policy.finish(jobs[0], ["d", "ee", "f"])) == [("ee", 1), ("d", 1)]


def test_nb_layer_goes_on_at_once_and_picks_up_idle_threads():
    policy, jobs = after_root("nb-layer", 6, ["a", "b", "c"])
    assert shares(policy.finish(jobs[0], ["d", "e"])) == [("d", 1), ("e", 1)]
    assert policy.finish(jobs[1], []) == []
    assert shares(policy.finish(jobs[2], ["f"])) == [("f", 4)]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("threads", [1, 2, 7])
def test_each_task_runs_once_within_the_thread_budget(strategy, threads):
    done, busy, peak, lock = [], [0], [0], threading.Lock()

    def children(task):
        count = np.random.default_rng([len(task), *map(int, task)]).integers(0, 4)
        return [f"{task}{i}" for i in range(3 if task == "0" else count)] if len(task) < 5 else []

    def descendants(task):
        return [task, *(each for child in children(task) for each in descendants(child))]

    def work(task, given):
        with lock:
            done.append(task)
            busy[0] += given
            peak[0] = max(peak[0], busy[0])
        time.sleep(0.001)
        with lock:
            busy[0] -= given
        return children(task)

    strategies.run(strategy, threads, "0", work)
    assert sorted(done) == sorted(descendants("0"))
    assert peak[0] == threads


@pytest.mark.parametrize("strategy", ["layer", "queue", "nb-layer"])
def test_sibling_tasks_really_run_side_by_side(strategy):
    meeting, met = threading.Barrier(3), []

    def work(task, _threads):
        if task == "root":
            return ["a", "b", "c"]
        met.append(meeting.wait(30))
        return []

    strategies.run(strategy, 3, "root", work)
    assert sorted(met) == [0, 1, 2]
