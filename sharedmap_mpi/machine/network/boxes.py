"""A torus as a tree: boxes with sides of 2, 4, 8 and so on, each inside the next."""

from __future__ import annotations

from collections.abc import Sequence


def boxes_around(torus: str, place: Sequence[int], sides: Sequence[int]) -> tuple[str, ...]:
    """The torus, and then the boxes that hold a place in it, each named by its first corner."""
    boxes = []
    side = 2
    while side < max(sides):
        corner = ",".join(str(coordinate - coordinate % side) for coordinate in place)
        boxes.append(f"{torus}:{corner}+{side}")
        side *= 2
    return (torus, *reversed(boxes))
