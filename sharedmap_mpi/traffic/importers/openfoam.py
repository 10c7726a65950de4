"""A decomposed OpenFOAM case: two ranks exchange as much as their subdomains share faces."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files import FilePath, names_in
from ...messages import listed, quoted
from ..model import Traffic
from .foam_text import entry, existing, read_dictionary, settings

# One subdomain; or, collated, all of N subdomains or a range of them.
_FOLDER = re.compile(r"processor([0-9]{1,7})|processors([0-9]{1,7})(?:_([0-9]{1,7})-([0-9]{1,7}))?")
_TIME = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?")
_LIST_START = re.compile(r"(?<![0-9])([0-9]{1,9})\s*\(\s*[^\s()]+\s*\Z")
_COUPLED_ELSEWHERE = re.compile(r"cyclicAMI|cyclicACMI|mapped.*|overset|nonConformal.*")
_DEFAULT_REGION = "region0"
_READERS = 8  # threads, since a parallel file system is slow to open each of many small files
_REMEDY = "Run decomposePar -force again."


class _Folder(NamedTuple):
    path: Path
    ranks: range


@dataclass(frozen=True)
class _Decomposition:
    """The folders of one run of `decomposePar`."""

    size: int
    folders: list[_Folder]
    meshes: dict[str, Path]  # of each region, the boundary file's path inside a folder


def case_of(path: FilePath) -> Path | None:
    """The case that `path` stands for: its folder, a processor folder, or ParaView's NAME.foam."""
    path = Path(path)
    if not os.path.isdir(path):
        marker = path.suffix.lower() in (".foam", ".openfoam") and os.path.isfile(path)
        return path.parent if marker and not path.stat().st_size else None
    if _FOLDER.fullmatch(path.resolve().name):
        return path.resolve().parent
    is_case = existing(path / "system/controlDict") or any(map(_FOLDER.fullmatch, names_in(path)))
    return path if is_case else None


def read_case(
    path: FilePath, ranks: int | None, notes: list[str], regions: Collection[str] = ()
) -> Traffic:
    """Sum the faces of all decomposed regions, or of `regions`.

    Where a case has several decompositions, a processor folder as `path`, or `ranks`, picks one.
    """
    case = case_of(path) or Path(path)
    found = _decompositions(case, regions)
    if not found:
        which = f"region {listed(sorted(regions))} of this" if regions else "this"
        raise InputError(f"{which} OpenFOAM case is not decomposed. Run decomposePar first.", path)
    named = [d for d in found if Path(path).resolve().name in (f.path.name for f in d.folders)]
    chosen, *others = named or [d for d in found if d.size == ranks] or found
    faces, unseen = _shared_faces(chosen)
    if any(other.size != chosen.size or _shared_faces(other)[0] != faces for other in others):
        names = listed([d.folders[0].path.name for d in (chosen, *others)])
        raise InputError(f"it holds several decompositions. Name one's folder: {names}.", path)
    if len(chosen.meshes) > 1:
        notes.append(f"the regions {listed(list(chosen.meshes))} are added up.")
    if unseen:
        notes.append(f"what {listed(sorted(unseen))} patches exchange is not in the mesh files.")
    sources, targets = np.array(list(faces), np.int64).reshape(-1, 2).T
    counts = np.array(list(faces.values()))
    return Traffic._from_entries(chosen.size, sources, targets, counts, unit="faces")


def _decompositions(case: Path, regions: Collection[str]) -> list[_Decomposition]:
    kinds: dict[tuple[int, bool], list[_Folder]] = {}
    for name in names_in(case):
        if match := _FOLDER.fullmatch(name):
            single, size, low, high = match.groups()
            first, last = (single, single) if single else (low or 0, high or int(size) - 1)
            folder = _Folder(case / name, range(int(first), int(last) + 1))
            kinds.setdefault((int(size or 0), low is not None), []).append(folder)
    start, found = _start_time(case), []
    for (size, _), folders in sorted(kinds.items()):
        folders.sort(key=lambda folder: folder.ranks.start)
        meshes = _meshes(folders[0].path, start)
        # A collated run of an uncollated case leaves folders that have results, but no mesh.
        if meshes := {name: mesh for name, mesh in meshes.items() if name in (regions or meshes)}:
            found.append(_Decomposition(size or folders[-1].ranks.stop, folders, meshes))
    return found


def _start_time(case: Path) -> float:
    control = settings(case / "system/controlDict")
    start_from, start = entry(control, "startFrom"), entry(control, "startTime") or ""
    if start_from == "startTime" and _TIME.fullmatch(start):
        return float(start)
    return 0 if start_from == "firstTime" else math.inf


def _meshes(folder: Path, start: float) -> dict[str, Path]:
    """Return each region's latest mesh up to `start`. Refined meshes are in time folders."""
    times = sorted((name for name in names_in(folder) if _TIME.fullmatch(name)), key=float)
    meshes = {}
    for instance in ("constant", *(time for time in times if float(time) <= start)):
        for name in names_in(folder / instance) if os.path.isdir(folder / instance) else ():
            inside = Path(instance, "" if name == "polyMesh" else name, "polyMesh/boundary")
            if existing(folder / inside):
                meshes[_DEFAULT_REGION if name == "polyMesh" else name] = inside
    return meshes


def _shared_faces(decomposition: _Decomposition) -> tuple[Counter[tuple[int, int]], set[str]]:
    """The faces between each pair of ranks, and the kinds of patch that hide their partners."""
    size, folders, meshes = decomposition.size, decomposition.folders, decomposition.meshes.values()
    case = folders[0].path.parent
    stops = [0, *(folder.ranks.stop for folder in folders)]
    for stop, start in zip(stops, [*(f.ranks.start for f in folders), size], strict=True):
        if stop != start:
            raise InputError(f"subdomain {min(stop, start)} is missing or twice. {_REMEDY}", case)
    faces: Counter[tuple[int, int]] = Counter()
    unseen: set[str] = set()
    files = [(f.path / mesh, f.ranks, size) for mesh in meshes for f in folders]
    with ThreadPoolExecutor(_READERS) as readers:
        for shared, kinds in readers.map(lambda file: _read_boundary(*file), files):
            faces.update(shared)
            unseen |= kinds
    for (rank, other), count in faces.items():
        if faces[other, rank] != count:
            raise InputError(
                f"subdomain {rank} shares {count:,} faces with {other}, but {other} shares "
                f"{faces[other, rank]:,} with {rank}: they are of two decompositions. {_REMEDY}",
                case,
            )
    return faces, unseen


def _read_boundary(
    path: Path, ranks: range, size: int
) -> tuple[Counter[tuple[int, int]], set[str]]:
    file = existing(path)
    if file is None:
        raise InputError(f"the file is missing. {_REMEDY}", path)
    subdomains = _patch_lists(read_dictionary(file), file)
    if len(subdomains) != len(ranks):
        raise InputError(
            f"it has the patches of {len(subdomains):,} subdomains, not of {len(ranks):,}. "
            f"The file is cut off or damaged. {_REMEDY}",
            file,
        )
    faces: Counter[tuple[int, int]] = Counter()
    unseen = set()
    for rank, patches in zip(ranks, subdomains, strict=True):
        for line, patch in patches:
            kind = entry(patch, "type") or ""
            if "neighbProcNo" in patch or kind.startswith("processor"):
                own, other, count = (
                    _whole(patch, key, file, line) for key in ("myProcNo", "neighbProcNo", "nFaces")
                )
                if own != rank or other >= size:
                    cause = f"is subdomain {own}'s" if own != rank else "has no folder for its end"
                    raise InputError(
                        f"the patch from {own} to {other} {cause}. {_REMEDY}", file, line
                    )
                faces[rank, other] += count
            elif _COUPLED_ELSEWHERE.fullmatch(kind):
                unseen.add(kind[:40])
    return faces, unseen


def _whole(patch: str, keyword: str, file: str, line: int) -> int:
    value = entry(patch, keyword) or ""
    if not re.fullmatch("[0-9]{1,15}", value):
        cause = f"the {keyword} of this patch is {quoted(value) if value else 'missing'}"
        raise InputError(f"{cause}. {_REMEDY}", file, line)
    return int(value)


def _patch_lists(text: str, file: str) -> list[list[tuple[int, str]]]:
    """For each subdomain in a file, the line and the entries of each of its patches."""
    announced: list[int] = []
    lists: list[list[tuple[int, str]]] = []
    for before, line, body in _outer_braces(text):
        if before.rstrip().endswith("FoamFile"):
            continue
        if start := _LIST_START.search(" ".join(before.rsplit(maxsplit=3)[-3:])[-500:]):
            announced.append(int(start[1]))
            lists.append([])
        if lists:
            lists[-1].append((line, body))
    if announced != [len(patches) for patches in lists] or ")" not in text.rpartition("}")[2]:
        raise InputError(f"its list of patches is cut off or damaged. {_REMEDY}", file)
    return lists


def _outer_braces(text: str) -> Iterator[tuple[str, int, str]]:
    """Yield the preceding text, the line and the content of each outermost `{…}`."""
    depth, line, opened, closed = 0, 1, 0, 0
    for brace in re.finditer("[{}]", text):
        if brace[0] == "{":
            if not depth:
                line += text.count("\n", opened, brace.end())
                opened = brace.end()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                yield text[closed : opened - 1], line, text[opened : brace.start()]
                closed = brace.end()
