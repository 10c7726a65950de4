"""Recording with Open MPI's own monitoring, which needs no library of ours in the ranks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...traffic.formats.profile import Profile
from ...traffic.importers.monitoring import read_monitoring
from .records import NoRecords, visibility


def with_monitoring(
    argv: Sequence[str], environment: Mapping[str, str], folder: Path
) -> tuple[list[str], dict[str, str]]:
    """Return the command and the environment that make Open MPI write its counts to `folder`."""
    words = list(argv)
    for i in range(2, len(words)):
        if words[i - 2].lstrip("-") in ("mca", "gmca") and words[i - 1] == "pml":
            words[i] = _add_monitoring(words[i])
    settings = {
        "OMPI_MCA_pml_monitoring_enable": "2",  # tells the program's sends from the library's
        "OMPI_MCA_pml_monitoring_enable_output": "3",  # one file for each rank
        "OMPI_MCA_pml_monitoring_filename": str(folder / "traffic"),
    }
    if choice := environment.get("OMPI_MCA_pml"):
        settings["OMPI_MCA_pml"] = _add_monitoring(choice)
    return words, {**environment, **settings}


def _add_monitoring(components: str) -> str:
    """Add monitoring to a list of pml components, which would otherwise silently disable it."""
    return components if components.startswith("^") else f"{components},monitoring"


def read_monitored(folder: Path, *, collectives: bool = True) -> Profile:
    if not any(folder.glob("*.prof")):
        raise NoRecords(
            "Open MPI's monitoring wrote nothing. The program must reach MPI_Finalize, a pml "
            f"that the site sets needs `--mca pml NAME,monitoring`, and {visibility(folder)}"
        )
    return read_monitoring(folder, kinds="EISR" if collectives else "ESR")
