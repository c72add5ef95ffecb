"""``aodl anomalies``."""

import numpy as np
import pandas as pd


def test_a_holiday_and_a_dead_sensor_head_the_lists(command):
    times = pd.date_range("2024-01-01", periods=56 * 24, freq="h")
    is_off = (times.day_of_week >= 5) | (times.normalize() == "2024-01-17")
    rate = 5 + 60 * np.exp(-(((times.hour - np.where(is_off, 14, 8)) / 3) ** 2)).to_numpy()
    readings = np.random.default_rng(0).poisson(np.outer(rate, [1, 2, 3, 4]))
    table = pd.DataFrame(readings, times, ["north", "east", "south", "west"])
    table.loc["2024-02-06", "south"] = 0
    table.to_csv("counts.csv")
    _, days, sensors, last = command("anomalies counts.csv --top 2").split("\n\n")
    assert sorted(line[:14] for line in days.splitlines()[1:]) == [
        "2024-01-17 Wed",
        "2024-02-06 Tue",
    ]
    assert sensors.splitlines()[1].split()[::2] == ["south", "2024-02-06", "2"]
    assert last == "Scored 56 days and 4 sensors of counts.csv\n"


def test_an_array_goes_by_position_and_needs_some_samples(command):
    X = np.random.default_rng(0).normal(size=(20, 5, 12))
    X[7, 3] += 10
    np.save("x.npy", X)
    assert command("anomalies x.npy --top 1").split("\n\n")[1].split()[-4::2] == ["7", "3"]
    np.save("x.npy", X[:3])
    assert "the data has 3" in command("anomalies x.npy", 1)
