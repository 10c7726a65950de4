from typing import Any

from numpy.typing import NDArray

def anneal(
    given: Any,
    start: NDArray[Any],
    cooling: tuple[int, float, float, float],
    seed: int,
    seconds: float,
) -> tuple[float, NDArray[Any]]:
    """Return the lowest cost within the limits, or infinity, and each rank's seat.

    `given` and `cooling` have the fields of `SwapProblem` and `SwapCooling` in anneal.hpp.
    """
