import pytest

from benchmarks.reorder_ranks import leak_figures
from tests.comm.ranks.common import world

pytestmark = pytest.mark.mpi(min_size=4)


def test_many_calls_leak_nothing():
    grown = leak_figures(world, 300)
    assert grown.pop("resident kB") < 600
    assert grown == {"communicators": 0, "child processes": 0, "threads": 0, "open files": 0}
