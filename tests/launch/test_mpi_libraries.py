import os
import shlex
import subprocess
import sys

import pytest

from sharedmap_mpi.program.files import RankContext
from sharedmap_mpi.program.inspect import Program
from sharedmap_mpi.program.mpi_names import is_cray_mpich
from tests import stand_ins

SCRIPTS = {
    "select_gpu": '#!/bin/bash\nexport ROCR_VISIBLE_DEVICES=$SLURM_LOCALID\nexec "$@"\n',
    "with_modules": '#!/bin/bash\nmodule load cray-mpich-abi\nexec "$@"\n',
    "run.sh": "#!/bin/sh\n# not ./mpich_app\necho start\nexec ./cray_app -i input\n",
    "either.sh": '#!/bin/sh\n[ "$1" ] && exec ./mpich_app\nexec ./cray_app\n',
    "hidden.sh": '#!/bin/sh\nexec "$APP"\n',
    "solver.py": f"#!{sys.executable}\nfrom mpi4py import MPI\n",
    "train.py": "import torch\n",
}
PYTHON = shlex.quote(sys.executable)
WITH_CRAY = f"env MPI4PY_LIBMPI=./{stand_ins.LIBRARY}"


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    stand_ins.build(folder)
    for name, text in SCRIPTS.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    (folder / "abi").mkdir()
    (folder / "abi/libmpi.so.12").write_bytes((folder / stand_ins.LIBRARY).read_bytes())
    source = (stand_ins.HERE / "cray_mpich.c").read_text() + "int main(void) { return 0; }"
    static = ["gcc", "-static", "-xc", "-", "-o", folder / "static_app"]
    subprocess.run(static, input=source, text=True, check=True)
    os.mkfifo(folder / "pipe.sh")
    return folder


@pytest.mark.parametrize(
    ("line", "library"),
    [
        ("./cray_app", "cray"),
        ("cray_app -i pipe.sh", "cray"),
        ("./mpich_app ./cray_app", "other"),
        ("./static_app", "cray"),
        ("env A=1 nice -n 5 ./select_gpu ./cray_app", "cray"),
        ("./select_gpu ./mpich_app", "other"),
        ("env LD_LIBRARY_PATH=./abi ./mpich_app", "cray"),
        ("env LD_PRELOAD=./abi/libmpi.so.12 ./mpich_app", "cray"),
        ("./with_modules ./cray_app", "cray"),
        ("./with_modules ./mpich_app", "unknown"),
        ("./run.sh", "cray"),
        ("bash run.sh", "cray"),
        ("./either.sh", "unknown"),
        ("./hidden.sh", "unknown"),
        ("cat pipe.sh", "unknown"),
        ("apptainer exec image.sif ./cray_app", "unknown"),
        ("./missing", "unknown"),
        (f"{WITH_CRAY} {PYTHON} -u solver.py", "cray"),
        (f"{WITH_CRAY} ./solver.py", "cray"),
        (f"{WITH_CRAY} {PYTHON} train.py", "unknown"),
        (f"{PYTHON} -m mpi4py.bench helloworld", "other"),
    ],
)
def test_the_library_that_a_program_will_load(programs, monkeypatch, line, library):
    monkeypatch.chdir(programs)
    found = Program(tuple(shlex.split(line)), RankContext("", os.environ)).libraries
    assert (
        "cray" if any(map(is_cray_mpich, found)) else "other" if found else "unknown"
    ) == library
