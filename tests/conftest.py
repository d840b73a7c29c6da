import os
from pathlib import Path

import pytest

from xbride.cli import main


@pytest.fixture(scope="session")
def data():
    """The folder of outside data. Where it is required, as in CI, its absence is a failure."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("XBRIDE_TEST_DATA", beside))
    if not (folder / "dresden_tmax.csv").exists():
        report = pytest.fail if os.environ.get("XBRIDE_REQUIRE_DATA") else pytest.skip
        report("the outside test data are absent; set XBRIDE_TEST_DATA to their folder")
    return folder


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and give its output. It must end with `status`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XBRIDE_TRACEBACK", raising=False)

    def run(*arguments, status=0):
        found = 0
        try:
            main(
                [
                    word
                    for part in arguments
                    for word in (part.split() if isinstance(part, str) else map(str, part))
                ]
            )
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else out

    return run
