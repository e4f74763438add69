import json
import os
from pathlib import Path

import pytest

from degbayes.cli import main

ROOT = Path(__file__).resolve().parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption(
        "--reference",
        type=Path,
        default=ROOT / "tests" / "reference",
        metavar="DIR",
        help="folder of JSON files with reference values",
    )


@pytest.fixture(scope="session", autouse=True)
def own_cache():
    """Keep compiled densities in the checkout, and out of the user's cache."""
    os.environ["DEGBAYES_CACHE"] = str(ROOT / ".pytest_cache" / "densities")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which their licence keeps out of the repository."""
    if not REAL_DATA.is_dir():
        if os.environ.get("DEGBAYES_REQUIRE_DATA"):
            pytest.fail(f"{REAL_DATA} is missing")
        pytest.skip("the real data sets are not in ../shared/data")
    return REAL_DATA


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder, and return its output, or its one line of error."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        assert main([str(argument) for argument in arguments]) == code
        printed = capsys.readouterr()
        if code:
            assert (printed.out, printed.err.count("\n")) == ("", 1)
            return printed.err
        return json.loads(printed.out) if "--json" in arguments else printed.out

    return call
