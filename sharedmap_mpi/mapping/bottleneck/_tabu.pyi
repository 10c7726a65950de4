import numpy as np
from numpy.typing import NDArray

def search(
    indptr: NDArray[np.int64],
    heads: NDArray[np.int32],
    volumes: NDArray[np.float64],
    *,
    leaf: NDArray[np.int32],
    kind: NDArray[np.int64],
    path: NDArray[np.int32],
    slowness: NDArray[np.float64],
    likely: NDArray[np.float64],
    ceiling: NDArray[np.float64],
    timed: int,
    cut_cost: NDArray[np.float64],
    most_cost: float,
    amount: NDArray[np.float64],
    limit: NDArray[np.float64],
    work: int,
    patience: int,
    heat: float,
    seed: int,
    seconds: float,
) -> NDArray[np.int32]: ...
