"""What users' programs and scripts rely on. Adding passes; taking away or renaming fails.

Add each new public name to these tables. Never remove or change an entry to make a test pass.
"""

import inspect
import json
import os
import shutil
import subprocess
from operator import attrgetter

import pytest

import sharedmap_mpi
from sharedmap_mpi import InputError, Machine, Reordering, SharedMapError, Traffic, place
from sharedmap_mpi.cli import launch_options, main
from sharedmap_mpi.machine.build import parts_from_survey
from sharedmap_mpi.machine.options import MachineOptions
from sharedmap_mpi.probe.run import NetworkTimes
from sharedmap_mpi.profile.folders import make_recording_folder
from sharedmap_mpi.profile.speedup import compare
from sharedmap_mpi.profile.verdicts import Verdict
from sharedmap_mpi.settings import machine_settings
from tests.cluster import LAUNCHERS, ROOT
from tests.parsers import PARSERS
from tests.scripts import write_script

SEARCH = "preset='eco', seed=0, threads=None, time_limit=None"
NETWORK = "node=None, topology=None, host_pattern=None, distance=None"
SIGNATURES = {
    "InputError": "message, path=None, line=None",
    "Machine.detect": f"comm, *, hostfile=None, {NETWORK}",
    "Machine.from_hostfile": f"path, *, {NETWORK}, ranks_per_host=None, cores_per_rank=1, "
    "hardware_threads=False",
    "Machine.locate": "self, pe",
    "Machine.uniform": "hierarchy, distance=None",
    "Traffic": "matrix, *, vertex_weights=None",
    "Traffic.grid": "shape, *, periodic=False",
    "Traffic.to_scipy": "self",
    "create_cart": f"comm, dims, periods=None, *, machine=None, {SEARCH}",
    "create_dist_graph": f"comm, sources, destinations, weights=None, *, machine=None, {SEARCH}",
    "map_tasks": f"comm, graph, machine=None, *, imbalance=None, {SEARCH}",
    "migrate": "comm, new, data",
    "place": f"traffic, machine, *, {SEARCH}, imbalance=None, strategy='nb-layer', plain=False, "
    "objective='cost', start=None, move_cost=0.0, load=None, memory=None, host_memory=None",
    "read_traffic": "path, *, ranks=None, weigh='bytes', latency=None, format=None, "
    "first_rank=None, weight_column=None, decimal=None, columns=None, partition=None, "
    "on_note=None",
    "record": "comm",
    "reorder": f"comm, traffic, machine=None, *, state_bytes=None, steps=None, {SEARCH}, "
    "objective='time', load=None, memory=None, host_memory=None",
    "reordering_of": "new",
    "write_rankfile": "placement, path",
    "write_report": "placement, path, *, command=None, source=None",
}
ATTRIBUTES = {
    "Crossing": "level before after",
    "Host": "name slots path cores_from",
    "Level": "name distance",
    "Machine": "size levels hosts notes warnings",
    "Placement": "pe default_pe cost default_cost moved crossings imbalance seconds warnings "
    "traffic machine",
    "Reordering": "old_rank new_rank cost default_cost moved",
    "Seat": "logical_cores os_cpus",
    "Traffic": "size unit vertex_weights",
}

# A switch stands alone. A flag with "=" takes a value, and at least the choices listed.
TRAFFIC = (
    "--grid= --periodic --weigh=bytes,messages,both --latency= --first-rank=0,1 "
    "--matrix-format=dense,edges,metis,mesh --weight-column= --decimal=point,comma --columns= "
    "--partition= --training="
)
MACHINE = (
    "--node= --topology= --host-pattern= --distance= --ranks-per-host= --cores-per-rank= "
    "--hardware-threads"
)
MAPPING = (
    "--preset=fast,eco,strong --threads= --seed= --time-limit= "
    "--strategy=naive,layer,queue,nb-layer --plain --objective=time,cost"
)
FORMAT = "--placement-format=pe-list,rankfile,cray"
START = f"--start= --move-cost= {FORMAT}"
OUTPUT = "-o= --output= --json"
NEEDS = "--load= --memory= --host-memory= --keep-rank0 --free-rank0"
PLACING = f"--matrix= {TRAFFIC} {MACHINE} {MAPPING} {NEEDS}"
JOB = (
    f"{PLACING} {START} {OUTPUT} --host= --np= -np= -n= --oversubscribe "
    "--launcher=openmpi,openmpi4,openmpi5,mpich,intel,slurm,cray,flux,prterun"
)
LAUNCH = f"{PLACING} --launcher= --name= --record --gpu-choice=world,local"
WRAPPER = f"{LAUNCH} --dry-run --strict --report="
FLAGS = {
    "sharedmap": "--version",
    "sharedmap-mpirun": f"{WRAPPER} --version --record-only --exact "
    "--max-delay= --max-surveys= --min-run-time=",
    "sharedmap cache": "--json",
    "sharedmap completion": "",
    "sharedmap config": "--cflags --libs --fortran --cmake",
    "sharedmap convert": f"{TRAFFIC} {OUTPUT} --to=mtx,metis,csv --np=",
    "sharedmap demo": "--report= --json",
    "sharedmap doctor": f"{MACHINE} --host= --launcher= --json",
    "sharedmap evaluate": f"{TRAFFIC} {MACHINE} {FORMAT} --hierarchy= --hostfile= --host= --json",
    "sharedmap history": "--json --site= --report=",
    "sharedmap order": f"--matrix= {TRAFFIC} {OUTPUT} --hostfile= --host= --topology= --distance= "
    "--free-rank0 --host-pattern= --ranks-per-host= "
    "--format=names,slots,ranks --preset=fast,eco,strong",
    "sharedmap map": f"{TRAFFIC} {MAPPING} {START} {OUTPUT} --hierarchy= --distance= --imbalance=",
    "sharedmap plugin": "-o= --output= --default=on,off,record --slurm=",
    "sharedmap probe": f"{OUTPUT} --hostfile= --host= --launcher= --patience=",
    "sharedmap profile": "-o= --output= --method=auto,recorder,monitoring --no-collectives --add=",
    "sharedmap rankfile": f"{JOB} --report=",
    "sharedmap report": f"{JOB} --placement= --hierarchy=",
    "sharedmap shims": "--launchers=",
    "sharedmap topology": f"{MACHINE} --host= --hierarchy= --json",
    "sharedmap tune": f"{LAUNCH} --seconds= --pairs= --json",
    "sharedmap verify": f"{LAUNCH} --patience= --json",
}
POSITIONALS = {
    "cache clear KEY": {"action": "clear", "wanted": ["KEY"]},
    "cache list": {"action": "list"},
    "completion bash": {"shell": "bash"},
    "convert GRAPH": {"matrix": "GRAPH"},
    "doctor HOSTS": {"hostfile": "HOSTS"},
    "evaluate GRAPH FILE": {"matrix": "GRAPH", "placement": "FILE"},
    "history KEY": {"wanted": ["KEY"]},
    "order HOSTS": {"hostfile": "HOSTS"},
    "map GRAPH --hierarchy 2": {"matrix": "GRAPH"},
    "plugin build -o DIR": {"action": "build"},
    "probe HOSTS": {"words": ["HOSTS"]},
    "profile -o FILE mpirun app": {"command": ["mpirun", "app"]},
    "rankfile HOSTS --grid 2": {"hostfile": "HOSTS"},
    "report HOSTS --grid 2": {"hostfile": "HOSTS"},
    "shims FOLDER": {"folder": "FOLDER"},
    "topology HOSTS": {"hostfile": "HOSTS"},
}

HOSTS = "--host a:2,b:2 --node 1x2"
PLACEMENT = (
    "cost default_cost seconds ranks pes moved imbalance warnings unsure communication_saved "
    "run_saved "
    "crossings.level crossings.before crossings.after"
)
JSON_KEYS = {
    "cache": "folder entries.key entries.recorded entries.ranks entries.program entries.path",
    "convert --grid 4": "ranks entries volume unit format output",
    "demo": PLACEMENT,
    "history": "runs.program runs.placed runs.why runs.key runs.started runs.ranks runs.status "
    "runs.seconds runs.mpi_share runs.crossings runs.predicted_bytes runs.measured_bytes "
    "runs.reason runs.family runs.build",
    "history --site sharedmap": "first_day last_day total skipped skipped_by_cause "
    "applications.application applications.users applications.runs applications.placed_runs "
    "applications.untimed_runs applications.node_hours applications.would_save "
    "applications.saved applications.saved_by_model applications.reasons",
    f"doctor {HOSTS}": "checks.subject checks.found checks.fix settings.name settings.value "
    "settings.source settings.in_effect machine version installed_in python platform cpus "
    "packages environment",
    "order --host r0n0,r1n0,r0n1": "hosts cost given_cost sorted_cost notes warnings "
    "crossings.level crossings.given crossings.sorted crossings.ordered",
    f"evaluate --grid 4 pes {HOSTS}": f"{PLACEMENT} format",
    "map --grid 4 --hierarchy 2:2": f"{PLACEMENT} pe",
    f"rankfile --grid 4 {HOSTS}": f"{PLACEMENT} launcher command text",
    f"report --grid 4 {HOSTS}": PLACEMENT,
    f"topology {HOSTS}": "pes notes warnings hosts.name hosts.slots hosts.path hosts.cores_from "
    "levels.name levels.distance levels.groups",
    f"verify --grid 1 {LAUNCHERS['mpich']} -n 1": "launcher ranks misplaced",
}


def keys_of(facts):
    """The keys of an object, and as `outer.inner` those of the objects in its lists."""
    lists = {key: value for key, value in facts.items() if isinstance(value, list)}
    inner = [(key, item) for key, items in lists.items() for item in items]
    return {*facts, *(f"{key}.{k}" for key, item in inner if isinstance(item, dict) for k in item)}


def test_public_names():
    pinned = {name.partition(".")[0] for name in SIGNATURES}
    assert set(sharedmap_mpi.__all__) >= pinned | {"Placement", "Reordering", "SharedMapError"}


@pytest.mark.parametrize(("name", "pinned"), SIGNATURES.items(), ids=SIGNATURES)
def test_every_call_that_worked_still_means_the_same(name, pinned):
    old = inspect.signature(eval(f"lambda {pinned}: None")).parameters
    now = inspect.signature(attrgetter(name)(sharedmap_mpi)).parameters
    for position, parameter in enumerate(old.values()):
        assert parameter.name in now
        assert parameter.default in (parameter.empty, now[parameter.name].default)
        if parameter.kind != parameter.KEYWORD_ONLY:
            assert list(now)[position] == parameter.name
            assert now[parameter.name].kind == parameter.kind
    assert [new for new in now.keys() - old if now[new].default is inspect.Parameter.empty] == []


def test_attributes():
    machine = Machine.from_hostfile(ROOT / "hostfiles/two-racks.hostfile", node="2x4")
    placement = place(Traffic.grid((2, 2)), machine)
    values = [placement, placement.traffic, placement.crossings[0], Reordering(placement.pe, 0, 0)]
    values += [machine, machine.levels[0], *machine.locate(0)]
    found = {type(value).__name__: dir(value) for value in values}
    for kind, names in ATTRIBUTES.items():
        assert set(names.split()) <= set(found[kind])


def test_errors_are_caught_by_their_base_classes():
    assert {SharedMapError, ValueError} <= set(InputError.__mro__)


@pytest.mark.parametrize(("command", "flags"), FLAGS.items(), ids=FLAGS)
def test_flags(command, flags):
    actions = PARSERS[command]._option_string_actions
    for word in flags.split():
        flag, takes_value, choices = word.partition("=")
        assert (actions[flag].nargs != 0) == bool(takes_value), flag
        if choices:
            assert set(choices.split(",")) <= set(map(str, actions[flag].choices))


@pytest.mark.parametrize(("line", "meaning"), POSITIONALS.items(), ids=POSITIONALS)
def test_positional_arguments(line, meaning):
    args = PARSERS["sharedmap"].parse_args(line.split())
    assert {name: getattr(args, name) for name in meaning} == meaning


@pytest.mark.parametrize("word", WRAPPER.split())
def test_each_flag_of_the_wrapper_has_its_variable(monkeypatch, word):
    flag, takes_value, choices = word.partition("=")
    value = choices.split(",")[-1].replace("nb-layer", "queue") or "1"
    wrapper = PARSERS["sharedmap-mpirun"]
    typed = wrapper.parse_args([flag, value] if takes_value else [flag])
    assert typed != wrapper.parse_args([])
    monkeypatch.setenv("SHAREDMAP_" + flag[2:].upper().replace("-", "_"), value)
    assert launch_options._read_flags(wrapper, [], None).args == typed


@pytest.mark.parametrize("variable", ["SHAREDMAP_ACTIVE", "SHAREDMAP_DISABLE"])
def test_the_variables_that_make_a_shim_step_aside(tmp_path, variable):
    write_script(tmp_path / "mpirun", "echo real")
    write_script(tmp_path / "sharedmap-mpirun", "echo wrapper")

    def answer(settings):
        environment = {"PATH": f"{tmp_path}:{os.defpath}", **settings}
        return subprocess.check_output([ROOT / "launcher/bin/mpirun"], env=environment, text=True)

    assert (answer({}), answer({variable: "1"})) == ("wrapper\n", "real\n")


def test_the_variable_that_says_where_to_record(tmp_path, monkeypatch):
    monkeypatch.setenv("SHAREDMAP_RECORD_DIR", str(tmp_path))
    assert make_recording_folder(None).parent == tmp_path


@pytest.mark.parametrize("name", ["TOPOLOGY", "HOST_PATTERN", "DISTANCE", "NODE"])
def test_the_variables_that_reach_running_ranks(monkeypatch, name):
    monkeypatch.setenv(f"SHAREDMAP_{name}", "wrong(")
    with pytest.raises(InputError, match=r"wrong\("):
        parts_from_survey([("a", (0,)), ("b", (0,))], MachineOptions(**machine_settings()), {})


@pytest.mark.parametrize(("line", "keys"), JSON_KEYS.items(), ids=[k.split()[0] for k in JSON_KEYS])
def test_json_keys(tmp_path, monkeypatch, capsys, line, keys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("UCX_TLS", "self,sm")
    shutil.copytree(ROOT / "tests/profile/stored/cache-v1", "sharedmap")
    shutil.copytree(ROOT / "tests/profile/stored/history-v1", "sharedmap/history")
    (tmp_path / "pes").write_text("0\n2\n1\n3\n")
    command, *words = line.split()
    assert main.main([command, "--json", *words]) == 0
    assert set(keys.split()) <= keys_of(json.loads(capsys.readouterr().out))


def test_json_keys_of_a_verdict():
    speedup = compare([(False, 1), (True, 2)] * 3)
    assert {"ratio", "low", "high", "verdict"} <= vars(speedup).keys()
    assert {"speedup", "by_tune", "delay", "saved"} <= vars(Verdict(speedup)).keys()


def test_json_keys_of_a_probe():
    timings = {"hosts": ["a", "b"], "inside": {}, "pairs": [(0, 1)], "seconds": [[(1, 9)] * 2]}
    keys = "racks pairs levels.level levels.short_seconds levels.long_seconds levels.distance"
    assert set(keys.split()) <= keys_of(NetworkTimes.from_report(timings).facts())
