"""The one detector of sentinel values."""

import numpy as np
import pytest

from aodl._data.sentinels import find_sentinels, mark_sentinels, sentinels_by_column

READINGS = np.random.default_rng(0).normal(20, 3, 200).round(1)


@pytest.mark.parametrize("sentinel", [-999, -9999.9, 9999, 32767, -200, 1e20, 54321])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_repeated_sentinel_is_found_and_marked(sentinel, dtype):
    table = np.column_stack([READINGS, READINGS]).astype(dtype)
    table[[3, 70], 1] = sentinel
    found = sentinels_by_column(table)
    assert found == [pytest.approx(sentinel)]
    mark_sentinels(table, found)
    assert np.argwhere(np.isnan(table)).tolist() == [[3, 1], [70, 1]]


def test_readings_are_not_sentinels():
    for series in READINGS, np.append(READINGS, 500), np.arange(1000).repeat(2), np.zeros(9):
        assert find_sentinels(series) == []


def test_the_ends_of_a_whole_field_are_judged_by_a_sample_of_it():
    assert find_sentinels(READINGS, low=-1e30, high=31) == [-1e30]
