"""SciPy's sparse arrays, held in CSR form and made dense a block of samples at a time."""

import math
import sys
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from aodl._base.types import Array


def is_sparse(X: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(X)


class SparseStack:
    """An array whose samples are the rows of a CSR matrix. An absent entry is 0, and no gap."""

    def __init__(self, rows: Any, shape: tuple[int, ...]) -> None:
        self._rows, self.shape, self.ndim, self.dtype = rows, shape, len(shape), rows.dtype

    @classmethod
    def of(cls, X: Any) -> Self:
        flat = X.tocoo().reshape((X.shape[0], math.prod(X.shape[1:])))
        return cls(flat.tocsr(), X.shape)

    @classmethod
    def of_list(cls, samples: Sequence[Any]) -> Self:
        """From samples of one shape, of which some may be dense."""
        sparse = sys.modules["scipy.sparse"]
        rows = [sparse.coo_array(sample).reshape((1, -1)).tocsr() for sample in samples]
        return cls(sparse.vstack(rows, format="csr"), (len(rows), *np.shape(samples[0])))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        """``key`` is a slice or an array of samples, and may go on to index the other axes."""
        first, *rest = key if isinstance(key, tuple) else (key,)
        rows = self._rows[first]
        return rows.toarray().reshape(rows.shape[0], *self.shape[1:])[:, *rest]
