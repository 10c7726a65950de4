"""Settings files, their place below variables and flags, and what `doctor` tells of them."""

import json
import os
import re

import pytest

from sharedmap_mpi import InputError, settings
from sharedmap_mpi.cli.main import main

HOSTS = ["--host", "a:2,b:2,c:2,d:2", "--node", "1x2"]
SWITCHES = "SwitchName=s0 Nodes=a,c\nSwitchName=s1 Nodes=b,d\nSwitchName=top Switches=s[0-1]\n"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The site's file and the user's, both still empty."""
    site, user = tmp_path / "site/site.toml", tmp_path / "config/sharedmap/settings.toml"
    for path in (site, user):
        path.parent.mkdir(parents=True)
        path.touch()
    monkeypatch.setenv("SHAREDMAP_SITE_SETTINGS", str(site))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return site, user


def values():
    return {name: s.value for name, s in settings.strongest(settings.read_settings()).items()}


def test_flags_beat_variables_beat_the_user_beats_the_site(files, monkeypatch, capsys):
    def node_distance(*flags):
        assert main(["topology", *HOSTS, "--json", *flags]) == 0
        levels = json.loads(capsys.readouterr().out)["levels"]
        return next(level["distance"] for level in levels if level["name"] == "node")

    site, user = files
    site.write_text("version = 1\ndistance = {node = 11}\n")
    assert node_distance() == 11
    user.write_text("version = 1\ndistance = [1, 12, 100]\n")
    assert node_distance() == 12
    monkeypatch.setenv("SHAREDMAP_DISTANCE", "node=13")
    assert node_distance() == 13
    assert node_distance("--distance", "node=14") == 14


def test_a_path_starts_at_its_file_and_a_hierarchy_takes_no_settings(files, capsys):
    site, _ = files
    (site.parent / "switches").write_text(SWITCHES)
    site.write_text("version = 1\ntopology = 'switches'\n")
    assert main(["topology", *HOSTS, "--json"]) == 0
    paths = [host["path"] for host in json.loads(capsys.readouterr().out)["hosts"]]
    assert paths[0] == paths[2] != paths[1] == paths[3]
    assert main(["topology", "--hierarchy", "2:2"]) == 0


def test_an_error_names_the_setting_that_the_user_did_not_type(files, capsys):
    files[0].write_text("version = 1\nhost_pattern = '('\n")
    assert main(["topology", *HOSTS]) == 2
    assert f"host_pattern from {files[0]}" in capsys.readouterr().err


def test_the_file_of_version_1(files):
    stored = os.path.join(os.path.dirname(__file__), "stored/settings-v1.toml")
    with open(stored, newline="\n") as file:
        text = file.read()
    for data in (
        text.encode(),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.encode("utf-16"),
    ):
        files[0].write_bytes(data)
        assert values() == {
            "topology": ["/etc/slurm/topology.conf"],
            "node": "2x24",
            "host_pattern": r"(?P<rack>r\d+)n",
            "distance": "node=10,rack=50.5",
            "leave_alone": ["hostname", "vasp_*"],
            "max_delay": 20,
        }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("topology = 'a'", "must be `version = 1`"),
        ("version = true", "must be `version = 1`"),
        ("version = 2\nnovel = 1", "version 2, and needs a newer"),
        ("version = 1\ntopology = /etc/x", r"not valid TOML.*line 2.*single quotes"),
        ("version = 1\nnode = \u201c2x8\u201d\n", "line 2.*curly quotes"),
        ("version = 1\nnode = '2'\nnode = '4'\n", "line 3.*each setting once"),
        ("version = 1\ntopolgy = 'a'", "'topolgy' is not a setting"),
        ("version = 1\n[sharedmap]\nnode = '1x2'", "'sharedmap' is not a setting"),
        ("version = 1\nnode = 4", "node: '4' must be text"),
        ("version = 1\nleave_alone = ['a', '']", "leave_alone: '' must be text"),
        ("version = 1\ndistance = {rack = 'far'}", "distance: 'far' must be a number"),
        ("version = 1\n[distance]", "distance: it has no numbers"),
        ("version = 1\nmax_delay = nan", "max_delay: 'nan' must be a number"),
        ("version = 1\nmax_delay = '10 s'", "max_delay: '10 s' must be a number"),
        ("version = 1\nnode = " + "[" * 5000, "not valid TOML"),
        ("\0\1\2", "not valid TOML"),
    ],
    ids=lambda text: ascii(text[-20:]),
)
def test_a_bad_file_is_refused_with_its_name(files, text, message):
    files[1].write_text(text)
    with pytest.raises(InputError, match=f"^{re.escape(str(files[1]))}: .*{message}"):
        values()


@pytest.mark.parametrize(
    "text",
    [
        'version = "1"\nnode = "a\xa0b"',
        "```toml\nversion = 1\nnode = 'a\xa0b'\n```\n",
        "version = 1\rnode = 'a\xa0b'\r",
        "version\xa0=\xa01\n\xa0\xa0node\u202f= 'a\xa0b'",
    ],
    ids=ascii,
)
def test_a_file_as_people_type_it_is_read(files, text):
    files[0].write_text("version = 1")
    files[1].write_bytes(text.encode())
    assert [(s.name, s.value) for s in settings.read_settings()] == [("node", "a\xa0b")]


def test_what_is_no_file_neither_hangs_nor_passes_for_one(files):
    site, user = files
    user.unlink()
    os.mkfifo(user)
    assert values() == {}
    site.unlink()
    with pytest.raises(InputError, match="cannot read"):
        values()


def test_a_running_job_goes_on_without_a_faulty_file(files, capsys):
    files[0].write_text("version = 1\nnode = '1x2'\ndistance = true\n")
    files[1].write_text("version = 1\nhost_pattern = 'x'\nmax_delay = 3\n")
    assert settings.machine_settings() == {"host_pattern": "x"}
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.parametrize(
    ("program", "left"),
    [
        ("/opt/vasp/bin/vasp_std", True),
        ("env A=1 python3 train.py", True),
        ("/apps/licensed/bin/solver", True),
        ("/opt/vasp_6/bin/other", False),
        ("./hostname2", False),
    ],
)
def test_the_lists_of_programs_to_leave_alone_add_up(files, monkeypatch, program, left):
    files[0].write_text("version = 1\nleave_alone = ['vasp_*', '/apps/licensed/*']\n")
    monkeypatch.setenv("SHAREDMAP_LEAVE_ALONE", "hostname,train.py")
    assert bool(settings.left_alone(program.split(), settings.read_settings())) == left


def test_doctor_holds_a_bug_report_and_no_secret(files, monkeypatch, capsys):
    site, user = files
    site.write_text("version = 1\nmax_delay = 9\nnode = '1x8'\ntopology = 'gone'\n")
    user.write_text("version = 1\nmax_delay = 5\n")
    monkeypatch.setenv("SHAREDMAP_MAX_DELAY", "soon")
    monkeypatch.setenv("I_MPI_PIN", "off")
    for name in ("SLURM_JWT", "OMPI_MCA_orte_precondition_transports", "MY_OWN"):
        monkeypatch.setenv(name, "hush-hush")
    assert main(["doctor", *HOSTS, "--json"]) == 0
    text = capsys.readouterr().out
    facts = json.loads(text)
    assert "hush-hush" not in text
    assert facts["environment"]["I_MPI_PIN"] == "off"
    assert facts["packages"]["numpy"] and facts["machine"]["pes"] == 8
    assert [(s["name"], s["source"], s["in_effect"]) for s in facts["settings"]] == [
        ("node", "a flag", True),
        ("max_delay", str(user), True),
        ("max_delay", str(site), False),
        ("node", str(site), False),
        ("topology", str(site), True),
    ]
    bad_value, misfit = (
        c["fix"] for c in facts["checks"] if c["subject"] == "settings" and c["fix"]
    )
    assert "SHAREDMAP_MAX_DELAY: 'soon'" in bad_value
    assert "gone" in misfit
