import html
import json
import re
import shlex

import pytest

JOB = ("--host", "a:4,b:4", "--node", "1x4", "--grid", "2x4", "--preset", "fast")


def text_of(page, tag):
    return html.unescape(re.search(f"<{tag}>(.*?)</{tag}>", page, re.DOTALL)[1])


def test_the_commands_on_the_page_make_the_placement_that_it_shows(sharedmap, tmp_path):
    done = sharedmap("report", *JOB, "--periodic", "--seed", 3, "-o", "r.html", "--json")
    assert done.returncode == 0, done.stderr
    make, launch = map(shlex.split, text_of((tmp_path / "r.html").read_text(), "code").split("\n"))
    assert make[:2] == ["sharedmap", "rankfile"]
    again = json.loads(sharedmap(*make[1:], "--json").stdout)
    assert again["command"] == launch
    assert again["cost"] == json.loads(done.stdout)["cost"] == 824


def test_a_bare_hierarchy_goes_to_standard_output_without_a_command(sharedmap):
    page = sharedmap("report", "--grid", "2x4", "--hierarchy", "4:2").stdout
    assert text_of(page, "h1") == "This placement cuts the communication cost by 39%."
    assert 'id="command"' not in page


def test_a_given_placement_is_shown_as_it_is(sharedmap, tmp_path):
    (tmp_path / "mine").write_text("0\n2\n1\n3\n")
    page = sharedmap("report", "--grid", "4", "--hierarchy", "2:2", "--placement", "mine").stdout
    assert text_of(page, "h1") == "This placement costs 150% more than the default order."


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((*JOB, "--hierarchy", "4:2"), "--hierarchy describes the whole machine"),
        ((*JOB, "--placement-format", "cray"), "Give --placement FILE too"),
        ((*JOB, "--placement", "missing"), "missing: cannot read it"),
        (("--grid", "2x4", "--hierarchy", "4:2", "--np", "9"), "8 ranks, but --np is 9"),
    ],
)
def test_bad_usage_leaves_the_old_page(sharedmap, tmp_path, flags, message):
    (tmp_path / "r.html").write_text("old")
    done = sharedmap("report", *flags, "-o", "r.html")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert (tmp_path / "r.html").read_text() == "old"


def test_a_real_matrix(sharedmap, data):
    matrix = data / "matrices/cloverleaf-1152.mtx"
    done = sharedmap("report", "--matrix", matrix, "--hierarchy", "24:2:6:4", "--preset", "fast")
    gain = re.fullmatch(r"This placement cuts .* by (\d+%)\.", text_of(done.stdout, "h1"))[1]
    assert gain in done.stderr.splitlines()[-1]


def test_the_demo_needs_no_mpi_and_is_the_command_that_it_names(sharedmap, tmp_path):
    done = sharedmap("demo", env={"PATH": str(tmp_path)})
    assert (done.returncode, list(tmp_path.iterdir())) == (0, [])
    named = shlex.split(done.stderr.splitlines()[1])
    first_lines = sharedmap(*named[1:]).stdout.splitlines()[:4]
    assert re.findall(r"rank \d+=.*", done.stdout) == first_lines


def test_a_bare_hierarchy_refines_the_start_that_is_given(sharedmap, tmp_path):
    (tmp_path / "mine").write_text("1\n0\n3\n2\n")
    start = ("--start", "mine", "--placement-format", "pe-list", "--move-cost", 100)
    done = sharedmap("report", "--grid", "2x2", "--hierarchy", "2:2", *start, "--json")
    assert json.loads(done.stdout)["moved"] == 4
