import bz2
import gzip
import lzma
import os
import pickle
import subprocess
import sys
import tarfile
import tracemalloc

import pytest

from sharedmap_mpi import InputError, files

TEXT = "# Zürich €\nash slots=2\n\nelm slots=4\n"
SAVED = {
    "utf-8": TEXT.encode(),
    "cp1252": TEXT.encode("cp1252"),
    **{
        f"{encoding}{' marked' * marked}": ("\ufeff" * marked + TEXT).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for marked in (False, True)
    },
    **{repr(end): TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")},
    "joined marked files": TEXT.replace("elm", "\ufeffelm").encode("utf-8-sig"),
    "dos end": TEXT.encode() + b"\x1a",
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "gzip members": gzip.compress(TEXT.encode()[:9]) + gzip.compress(TEXT.encode()[9:]),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("form", SAVED)
def test_text_is_the_same_however_it_was_saved(path, form):
    path.write_bytes(SAVED[form])
    assert files.read_text(path) == TEXT


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "gbk", "euc_kr"])
def test_comments_in_other_code_pages_do_no_harm(path, encoding):
    path.write_bytes("# узел\nash\n".encode(encoding))
    assert files.read_text(path).split("\n")[1:] == ["ash", ""]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SAVED["gzip"][:-5], "cut off or damaged"),
        (SAVED["bzip2"][:-5], "cut off or damaged"),
        (SAVED["xz"][:-5], "cut off or damaged"),
        (SAVED["utf-16-le marked"][:-1], "UTF-16 text that is cut off"),
        (TEXT.encode() + bytes(512), "binary data"),
        (pickle.dumps([[0, 1], [1, 0]]), "pickle"),
        (gzip.compress(tarfile.TarInfo("app.mtx").tobuf()), "tar archive"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_whole_text_is_refused(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        files.read_text(path)


def test_missing_file_and_folder_are_named(path):
    with pytest.raises(InputError, match="file: cannot read it: No such file"):
        files.read_text(path)
    with pytest.raises(InputError, match="Is a directory"):
        files.read_text(path.parent)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limit_is_exact(path, pack):
    path.write_bytes(pack(b"x" * 1000))
    assert files.read_bytes(path, limit=1000) == b"x" * 1000
    with pytest.raises(InputError, match="larger than the limit"):
        files.read_bytes(path, limit=999)


def test_large_packed_file_is_read_whole(path):
    path.write_bytes(gzip.compress(b"01234567" * 2**17) * 20)
    assert files.read_bytes(path) == b"01234567" * 2**17 * 20


def test_bomb_is_refused_in_little_memory(path):
    path.write_bytes(gzip.compress(b"0 " * 2**22) * 128)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 256 MiB"):
            files.read_bytes(path, limit=8 << 30)
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()


def test_endless_device_is_refused():
    with pytest.raises(InputError, match="limit of 2 MiB"):
        files.read_bytes("/dev/zero", limit=2 << 20)


def test_pipe_is_read():
    reading, writing = os.pipe()
    os.write(writing, SAVED["gzip"])
    os.close(writing)
    assert files.read_text(f"/dev/fd/{reading}") == TEXT
    os.close(reading)


def test_failed_write_leaves_the_old_file_and_no_draft(path):
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), files.replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(path.parent) == ["file"]


def test_write_keeps_link_and_mode(path):
    path.write_text("old")
    path.chmod(0o640)
    link = path.with_name("link")
    link.symlink_to(path)
    files.write_text(link, "new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


@pytest.mark.parametrize("name", ["no/such/file", "folder/", "."])
def test_unwritable_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot write it"):
        files.write_text(f"{tmp_path}/{name}", "text")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_standard_output_is_appended_to_not_replaced(path, name):
    path.write_text("log\n")
    code = f"from sharedmap_mpi.files import *; write_text({name!r}, read_text('-'))"
    with path.open("a") as log:
        subprocess.run([sys.executable, "-c", code], input=b"new\r\n", stdout=log, check=True)
    assert path.read_text() == "log\nnew\n"
