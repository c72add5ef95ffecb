import numpy as np
from numpy.typing import NDArray

def processor_runs(isa: str) -> bool: ...
def tally(
    X: NDArray[np.floating],
    energy: NDArray[np.float64],
    in_sample: NDArray[np.int64],
    in_row: NDArray[np.int64],
    in_column: NDArray[np.int64],
) -> None: ...
