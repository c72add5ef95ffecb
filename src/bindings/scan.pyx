# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""One pass over samples that finds gaps and infinities and takes norms, with no temporary."""

from libc.stdint cimport int64_t

ctypedef fused real:
    float
    double

cdef extern from "processor.h":
    bint aodl_processor_runs(const char* isa)


def processor_runs(str isa):
    """It is here since this module, unlike a core, loads on every processor."""
    return aodl_processor_runs(isa.encode())


def tally(
    const real[:, :, :] X,
    double[::1] energy,
    int64_t[::1] in_sample,
    int64_t[::1] in_row,
    int64_t[::1] in_column,
):
    """Set each sample's squared norm, and add up its NaNs by sample, row and column.

    A sample that holds an infinity gets an infinite norm.
    """
    cdef Py_ssize_t s, i, j, n = X.shape[1], m = X.shape[2]
    cdef double value, row, total
    if energy.shape[0] != X.shape[0] or in_sample.shape[0] != X.shape[0]:
        raise ValueError("one entry is needed for each sample")
    if in_row.shape[0] != n or in_column.shape[0] != m:
        raise ValueError("one entry is needed for each row and column")
    with nogil:
        for s in range(X.shape[0]):
            total = 0
            for i in range(n):
                row = 0
                for j in range(m):
                    value = X[s, i, j]
                    if value == value:
                        row += value * value
                    else:
                        in_sample[s] += 1
                        in_row[i] += 1
                        in_column[j] += 1
                total += row
            energy[s] = total
