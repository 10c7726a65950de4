import contextlib

import pytest
from mpi4py import MPI

from sharedmap_mpi import InputError, Machine

world = MPI.COMM_WORLD
rank = world.rank

TWO_NODES = Machine.uniform("3:2", "1:100")
# Heavy traffic inside {0, 2, 4} and inside {1, 3, 5}.
TRIANGLE_ROW = {(rank + 2) % 6: 10, (rank + 4) % 6: 10}


@contextlib.contextmanager
def all_raise(message, kind=InputError):
    """Every rank must raise this very exception, and be able to carry on."""
    with pytest.raises(kind, match=message) as caught:
        yield
    assert len(set(world.allgather((caught.type, str(caught.value))))) == 1


def first_ranks(count):
    return world.Split(0 if rank < count else MPI.UNDEFINED)
