import shutil

import pytest

from sharedmap_mpi.profile.recorder.library import install_library
from tests.cluster import ROOT
from tests.profile.jobs import C_COMPILERS, PROGRAMS, User, build


@pytest.fixture(scope="session")
def warm_cache(tmp_path_factory):
    """A cache that holds nothing, or the recorder if its sources have changed since the install."""
    folder = tmp_path_factory.mktemp("warm-cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        install_library(tmp_path_factory.mktemp("recorder"))
    return folder


@pytest.fixture
def cache_home(warm_cache, tmp_path_factory, monkeypatch):
    folder = shutil.copytree(warm_cache, tmp_path_factory.mktemp("cache"), dirs_exist_ok=True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    return folder


@pytest.fixture
def user(bed, tmp_path, cache_home):
    return User(bed, tmp_path, cache_home)


@pytest.fixture(scope="session")
def other_processor(tmp_path_factory):
    """Variables under which Python reports a processor that the recorder does not know."""
    folder = tmp_path_factory.mktemp("processor")
    (folder / "sitecustomize.py").write_text("import platform; platform.machine = lambda: 's390x'")
    return {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="session")
def ending(tmp_path_factory):
    program = tmp_path_factory.mktemp("ending") / "ending"
    return build(C_COMPILERS["openmpi4"], PROGRAMS / "ending.c", program)


@pytest.fixture(scope="session")
def halo(tmp_path_factory):
    program = tmp_path_factory.mktemp("halo") / "halo"
    return build(C_COMPILERS["openmpi4"], ROOT / "examples/halo.c", program, "-O2")


@pytest.fixture(scope="session")
def simulated_mpi(tmp_path_factory):
    library = tmp_path_factory.mktemp("simulated") / "libmpi.so"
    return build(["gcc", "-O2", "-shared", "-fPIC"], PROGRAMS / "simulated_mpi.c", library)
