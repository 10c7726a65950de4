"""The four ways of Schulz and Woydt to share threads among the subproblems of a multisection.

A strategy only decides. `run` carries its decisions out on threads; benchmarks replay them.
"""

from __future__ import annotations

import heapq
import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sized
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Task = TypeVar("Task", bound=Sized)


@dataclass(eq=False)
class Dispatch(Generic[Task]):
    """A task and the threads given to it."""

    task: Task
    threads: int
    # The layered strategies keep a team of threads together from task to task.
    waiting: deque[Task] = field(default_factory=deque)
    produced: list[Task] = field(default_factory=list)


class Strategy(ABC, Generic[Task]):
    """Assigns threads to tasks. The root task gets all; each finished job may start others."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    @abstractmethod
    def finish(self, job: Dispatch[Task], children: list[Task]) -> list[Dispatch[Task]]:
        """Take note of the tasks that `job` produced, and return the jobs to start now."""


def _form_teams(tasks: list[Task], threads: int) -> list[Dispatch[Task]]:
    """Divide the threads evenly. Tasks that get none wait in a queue that the teams share."""
    teams = min(len(tasks), threads)
    waiting = deque(tasks[teams:])
    return [
        Dispatch(tasks[i], threads // teams + (i < threads % teams), waiting) for i in range(teams)
    ]


class Naive(Strategy[Task]):
    """Runs one task at a time, with all threads."""

    def finish(self, job: Dispatch[Task], children: list[Task]) -> list[Dispatch[Task]]:
        job.waiting.extendleft(reversed(children))
        return [Dispatch(job.waiting.popleft(), self.threads, job.waiting)] if job.waiting else []


class Layer(Strategy[Task]):
    """Runs the tasks of one level in parallel, and waits for all before the next level."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self.next_layer: list[Task] = []
        self.teams = 1

    def finish(self, job: Dispatch[Task], children: list[Task]) -> list[Dispatch[Task]]:
        self.next_layer += children
        if job.waiting:
            return [Dispatch(job.waiting.popleft(), job.threads, job.waiting)]
        self.teams -= 1
        if self.teams:
            return []
        jobs = _form_teams(self.next_layer, self.threads)
        self.next_layer, self.teams = [], len(jobs)
        return jobs


class Queue(Strategy[Task]):
    """Gives the largest waiting task its share of the idle threads."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self.heap: list[tuple[int, int, Task]] = []
        self.arrivals = itertools.count()
        self.idle = 0

    def finish(self, job: Dispatch[Task], children: list[Task]) -> list[Dispatch[Task]]:
        self.idle += job.threads
        for child in children:
            heapq.heappush(self.heap, (-len(child), next(self.arrivals), child))
        jobs = []
        while self.heap and self.idle:
            threads = -(-self.idle // len(self.heap))
            self.idle -= threads
            jobs.append(Dispatch(heapq.heappop(self.heap)[2], threads))
        return jobs


class NonBlockingLayer(Strategy[Task]):
    """Lets each team go on to the tasks it produced without waiting, adding idle threads."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self.idle = 0

    def finish(self, job: Dispatch[Task], children: list[Task]) -> list[Dispatch[Task]]:
        job.produced += children
        if job.waiting:
            jobs = [Dispatch(job.waiting.popleft(), job.threads, job.waiting, job.produced)]
        else:
            jobs = _form_teams(job.produced, job.threads)
        if jobs:
            jobs[0].threads += self.idle
            self.idle = 0
        else:
            self.idle += job.threads
        return jobs


def make_strategy(strategy: str, threads: int) -> Strategy[Task]:
    kinds: dict[str, type[Strategy[Task]]] = {
        "naive": Naive,
        "layer": Layer,
        "queue": Queue,
        "nb-layer": NonBlockingLayer,
    }
    return kinds[strategy](threads)


def run(strategy: str, threads: int, root: Task, work: Callable[[Task, int], list[Task]]) -> None:
    """Call `work(task, threads)` for `root` and for every task that such a call returns."""
    policy: Strategy[Task] = make_strategy(strategy, threads)
    ready = [Dispatch(root, threads)]
    if threads == 1:
        while ready:
            ready = policy.finish(ready[0], work(ready[0].task, 1))
        return
    running: dict[Future[list[Task]], Dispatch[Task]] = {}
    with ThreadPoolExecutor(threads) as pool:
        while ready or running:
            running.update((pool.submit(work, job.task, job.threads), job) for job in ready)
            ready = []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                ready += policy.finish(running.pop(future), future.result())
