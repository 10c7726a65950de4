import pytest

from sharedmap_mpi import InputError, read_traffic


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a traffic file. `read.notes` has the notes of the last call."""

    def read(content, name="input", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = []
        return read_traffic(path, on_note=read.notes.append, **options)

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """The message that refuses a file, without the file's folder."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value).removeprefix(f"{tmp_path}/")

    return refusal
