"""icoFoam on the fake cluster."""

import shutil

import numpy as np
import pytest

from sharedmap_mpi import read_traffic
from tests.cluster import BIN
from tests.profile.jobs import User
from tests.traffic.importers import foam

SOLVER = ("-x", "WM_PROJECT_DIR", "icoFoam", "-parallel")


@pytest.fixture
def user(bed, tmp_path):
    """In a case whose long borders lie between ranks r and r + 4, which start racks apart."""
    case = foam.cavity(tmp_path / "case", (1600, 16), (4, 2))
    foam.add_fields(case)
    foam.run(case, "decomposePar")
    return User(bed, case, tmp_path / "cache")


def take_results(case):
    folders = sorted(case.glob("processor*/0.0005"))
    fields = [(folder / name).read_bytes() for folder in folders for name in ("U", "p", "phi")]
    for folder in folders:
        shutil.rmtree(folder)
    return fields


def test_the_first_run_is_placed_sends_less_and_computes_the_same(user):
    command = [*user.across_racks("openmpi4", 8), *SOLVER]
    _, bare = user.on_the_links(*command, env=foam.ENVIRONMENT)
    fields = take_results(user.folder)
    done, placed = user.on_the_links(BIN / "sharedmap-mpirun", *command, env=foam.ENVIRONMENT)
    print(done.stderr, bare, placed)
    assert "using the decomposition of the OpenFOAM case" in done.stderr
    assert placed["rack"] < bare["rack"] / 2 and placed["node"] < bare["node"] / 2
    assert len(fields) == 24 and take_results(user.folder) == fields


@pytest.mark.slow
def test_shared_faces_match_the_recorded_bytes(user):
    user.record(*user.across_racks("openmpi4", 8), *SOLVER, env=foam.ENVIRONMENT)
    matrices = (read_traffic(path).to_scipy() for path in (user.folder, user.folder / "out.mtx"))
    correlation = np.corrcoef([matrix.toarray().ravel() for matrix in matrices])[0, 1]
    print(correlation)
    assert correlation > 0.999
