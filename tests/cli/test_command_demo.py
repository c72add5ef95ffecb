import re
import sys

from aodl._cli import main


def test_the_demo_shows_progress_in_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["demo"]) == 0
    assert "learning: 100%" in capsys.readouterr().err


def test_the_demo_beats_the_mean_day_and_draws(tmp_path, capsys):
    assert main(["demo", "--figure", str(tmp_path / "demo.png")]) == 0
    out, err = capsys.readouterr()
    errors = re.findall(r"RMSE +([\d.]+) arrivals \(the mean day gives ([\d.]+)", out)
    assert len(errors) >= 2
    assert all(float(ours) < float(mean_day) for ours, mean_day in errors)
    sizes = re.findall(r"([\d,]+) bytes in all.*largest error ([\d.]+), RMS ([\d.]+)", out)
    (exact, lost, _), (bounded, largest, _), (average, _, rmse) = (
        [float(text.replace(",", "")) for text in row] for row in sizes
    )
    assert (lost, largest <= 1, rmse <= 1) == (0, True, True)
    assert exact > bounded > average
    assert err == ""  # no progress bar in a log
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
