import subprocess

from sharedmap_mpi import processes
from tests.scripts import write_script


def test_no_child_python_imports_from_the_working_directory(sharedmap, tmp_path):
    for name in ("numpy", "mpi4py", "mtkahypar", "kahip", "sharedmap_mpi", "runpy"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w'); raise SystemExit(1)")
    assert "does not load" not in sharedmap("doctor").stdout
    done = sharedmap("map", "--grid", "8x8", "--hierarchy", "4:4:4", "--plain")
    assert (done.returncode, "crashed" in done.stderr) == (0, False)
    assert not (tmp_path / "imported").exists()


def test_a_module_gets_its_arguments():
    command = [*processes.python_module("json.tool"), "--compact"]
    assert subprocess.check_output(command, input="[1, 2]", text=True) == "[1,2]\n"


def test_a_command_asks_each_tool_once(tmp_path):
    write_script(tmp_path / "tool", f"echo x >>{tmp_path}/calls; wc -l <{tmp_path}/calls")

    def ask():
        return int(processes.output_of([str(tmp_path / "tool")], seconds=30))

    with processes.asking_once():
        assert (ask(), ask()) == (1, 1)
    assert ask() == 2
