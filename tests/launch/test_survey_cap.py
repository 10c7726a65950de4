"""A task farm must not use up Slurm's steps on surveys."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

from sharedmap_mpi.errors import NotPlaced
from sharedmap_mpi.launch.survey.allowance import count_survey
from tests.launch.support import WRAPPER, write_teams


def allowed(job):
    try:
        count_survey({"SLURM_JOB_ID": job} if job else {}, 3)
    except NotPlaced:
        return False
    return True


def test_each_job_gets_its_share_and_more_with_time(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with ThreadPoolExecutor(8) as pool:
        counts = [sum(pool.map(allowed, [job] * 20)) for job in ("1", "2", None)]
    assert counts == [3, 3, 20]
    for path in tmp_path.glob("**/0"):
        os.utime(path, (time.time() - 601,) * 2)
    assert sum(map(allowed, ["1"] * 20)) == 2


def test_a_farm_of_exact_steps_runs_all_its_tasks(cluster, tmp_path):
    write_teams(tmp_path / "app.mtx", [2, 2])
    script = 'for _ in 1 2 3 4 5; do "$@" & done; wait; srun -N1 -n1 printenv SLURM_STEP_ID'
    step = [WRAPPER, "--max-surveys=2", "--matrix=app.mtx", "srun", "--exact", "-N1", "-n4"]
    farm = ["salloc", "-Q", "-N4", "--exclusive", "sh", "-c", script, "-", *step, "echo", "ran"]
    done = cluster.run(*farm, cwd=tmp_path, env={"XDG_CACHE_HOME": tmp_path})
    assert done.stdout.split() == [*["ran"] * 20, "7"]
    assert done.stderr.count("has had 2 surveys") == 3
