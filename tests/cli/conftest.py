import pytest

from aodl._cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder, checks its status, and gives all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            got = main(line.split())
        except SystemExit as stop:
            got = stop.code
        out, err = capsys.readouterr()
        assert got == status, err
        if status in (1, 2):
            assert err.startswith("aodl: error: ")
            assert err.count("\n") == 1
        return out + err

    return run
