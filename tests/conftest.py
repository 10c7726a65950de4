import os
import signal
import subprocess

import pytest
from hypothesis import settings

from tests.cluster import BIN, DATA, running_bed

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A run in a shell's background ignores Ctrl-C, and the processes under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The developer's own settings, and the site's, are not under test.
os.environ.update(XDG_CONFIG_HOME=os.devnull, SHAREDMAP_SITE_SETTINGS=os.devnull)


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Wrapped runs leave profiles and history, which must not mix with the developer's."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    """The folder of public data files, which are not part of the project."""
    if not DATA.is_dir():
        skip_outside_ci("needs the public data files: set SHAREDMAP_TEST_DATA")
    return DATA


@pytest.fixture(scope="session")
def bed():
    if os.geteuid() != 0:
        skip_outside_ci("the fake cluster needs root")
    with running_bed() as bed:
        yield bed


@pytest.fixture
def sharedmap(tmp_path):
    """Runs the installed command in the test's own folder."""

    def run(*args, env=None, **options):
        return subprocess.run(
            [BIN / "sharedmap", *map(str, args)],
            cwd=tmp_path,
            env={**os.environ, **(env or {})},
            capture_output=True,
            text=True,
            **options,
        )

    return run


# The decision, the launchers' grammars, the cache, the machine and the released interface.
_QUICK = (
    *("tests/launchers/", "tests/machine/", "tests/placement_files/", "tests/test_compatibility"),
    *("tests/launch/test_decision", "tests/launch/test_planning", "tests/profile/test_cache"),
    *("tests/profile/test_history", "tests/profile/test_recall", "tests/test_files"),
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="a subset that needs no root or data")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        plain = (item for item in items if not {"bed", "data"} & set(item.fixturenames))
        items[:] = [item for item in plain if item.nodeid.startswith(_QUICK)]
