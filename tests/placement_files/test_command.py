import json

import pytest


@pytest.fixture
def evaluate(sharedmap, tmp_path):
    (tmp_path / "ring.csv").write_text("0,5,0,0\n0,0,7,0\n0,0,0,1\n2,0,0,0\n")

    def run(placement, *flags):
        (tmp_path / "placement").write_text(placement)
        return sharedmap("evaluate", "ring.csv", "placement", *flags)

    return run


def test_a_pe_list_and_its_inverse(evaluate):
    done = evaluate("0\n2\n3\n1\n", "--hierarchy", "2:2")
    assert done.stdout == "69\n"  # 7 and 2 within processors, 5 and 1 between them
    assert "read as a PE list" in done.stderr and "--placement-format cray" in done.stderr

    done = evaluate("0\n2\n3\n1\n", "--hierarchy", "2:2", "--placement-format", "cray", "--json")
    facts = json.loads(done.stdout)
    assert (facts["cost"], facts["default_cost"], facts["format"]) == (150, 96, "cray")


def test_a_rankfile_may_use_other_cores_than_we_would(evaluate, tmp_path):
    (tmp_path / "hosts").write_text("ash slots=2\nelm slots=2\n")
    places = ["ash slot=1", "ash slot=2", "elm slot=1:3", "elm slot=0:0"]
    lines = "".join(f"rank {rank}={place}\n" for rank, place in enumerate(places))
    facts = json.loads(evaluate(lines, "--hostfile", "hosts", "--node", "2x4", "--json").stdout)
    assert (facts["cost"], facts["default_cost"]) == (5 + 700 + 10 + 200, 50 + 700 + 10 + 200)


def test_a_host_with_more_ranks_than_slots_is_named(evaluate):
    lines = "".join(f"rank {rank}=elm slot={rank}\n" for rank in range(4))
    done = evaluate(lines, "--host", "ash:2,elm:2", "--node", "1x4")
    assert done.stdout == "15\n"
    assert "warning: There are more ranks than slots on elm" in done.stderr


def test_crowding_is_not_passed_off_as_a_gain(evaluate):
    done = evaluate("0\n0\n0\n1\n", "--hierarchy", "2:2")
    assert "warning: 3 ranks share a core" in done.stderr


def test_the_default_order_is_not_called_the_best(evaluate):
    done = evaluate("0\n1\n2\n3\n", "--hierarchy", "2:2")
    assert done.stderr.endswith("This placement is the default order.\n")


def test_a_bad_file_gets_one_message(evaluate):
    done = evaluate("1\n2\n3\n4\n", "--hierarchy", "2:2")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith("sharedmap: placement, line 4: there is no PE 4")


@pytest.mark.parametrize(
    ("command", "machine"),
    [
        (["map"], ["--hierarchy", "2:2:2"]),
        (["rankfile"], ["--host", "n[0-4]:8", "--node", "2x4"]),
        (["rankfile"], ["--host", "n[0-8]:4", "--node", "2x4", "--cores-per-rank", "2"]),
        (["rankfile", "--launcher", "cray"], ["--host", "n[0-4]:8", "--node", "2x4"]),
    ],
)
def test_it_agrees_with_the_command_that_wrote_the_file(sharedmap, command, machine):
    job = ["--grid", "6x6", *machine, "--json"]
    written = json.loads(sharedmap(*command, *job, "--preset", "fast", "-o", "p").stdout)
    read = json.loads(sharedmap("evaluate", "p", *job).stdout)
    assert written["cost"] < written["default_cost"]
    assert (read["cost"], read["default_cost"]) == (written["cost"], written["default_cost"])


def test_a_default_that_packs_tighter_is_pointed_out(evaluate):
    lines = "".join(f"rank {r}={('ash', 'elm')[r // 2]} slot={r % 2}\n" for r in range(4))
    hosts = ["--host", "ash:4,elm:4", "--node", "1x4"]
    assert "up to 4 ranks on a host, and this placement 2" in evaluate(lines, *hosts).stderr
    assert "warning" not in evaluate(lines, *hosts, "--ranks-per-host", 2).stderr
