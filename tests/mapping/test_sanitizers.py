import os
import shutil
import subprocess
import sys

import pytest

from tests.cluster import ROOT

SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_kernel_passes_under_sanitizers_with_its_invariants_asserted(tmp_path):
    ignored = shutil.ignore_patterns(
        "_native*.so", "_anneal*.so", "_tabu*.so", "_*.cpp", "__pycache__"
    )
    for folder in ("sharedmap_mpi", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=ignored)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)

    def run(*command, **options):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
        return done.stdout.strip()

    module = "sharedmap_mpi/mapping/kernel/_native"
    headers = run(sys.executable, "-c", "import sysconfig; print(sysconfig.get_path('include'))")
    flags = f"-std=c++17 -O1 -g1 -ffp-contract=off -pthread -fPIC -shared {SANITIZERS}".split()
    flags += ["-D_GLIBCXX_ASSERTIONS", f"-I{headers}"]
    for each in (
        module,
        *(f"sharedmap_mpi/mapping/{m}" for m in ("repair/_anneal", "bottleneck/_tabu")),
    ):
        run(sys.executable, "-m", "cython", "--cplus", f"{each}.pyx")
        run("g++", *flags, f"{each}.cpp", "-o", f"{each}.so")

    runtimes = [run("g++", f"-print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
    environment = os.environ | {
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little at its exit
        "PYTHONPATH": str(tmp_path),
    }
    found = f"import {module.replace('/', '.')} as kernel; print(kernel.__file__)"
    assert run(sys.executable, "-c", found, env=environment) == f"{tmp_path / module}.so"
    tests = ["tests/mapping/test_kernel.py", "tests/mapping/test_start.py"]
    tests += ["tests/mapping/test_constraints.py", "tests/mapping/test_time.py"]
    tests += ["tests/mapping/test_patterns.py::test_grids_are_recognised_under_diagonals"]
    tests += ["tests/mapping/test_patterns.py::test_boxes_fill_the_hosts_of_ragged_racks"]
    run(sys.executable, "-m", "pytest", "-xq", "--capture=sys", *tests, env=environment)
