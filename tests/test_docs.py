"""The parts of the docs that follow from the code."""

import re
import runpy

import degbayes as db
from degbayes.cli.commands import app
from tests.conftest import ROOT

DOCS = ROOT / "docs"


def test_the_table_of_what_combines_is_current():
    page = runpy.run_path(str(ROOT / "scripts" / "combinations.py"))["page"]
    assert (DOCS / "combinations.md").read_text() == page(), "Run scripts/combinations.py again."


def test_every_public_name_and_command_is_listed():
    listed = re.findall(r"\.\. auto\w+:: (?:[\w.]+\.)?(\w+)", (DOCS / "api.rst").read_text())
    assert set(db.__all__) - set(listed) == {"distributions"}
    commands = (DOCS / "command-line.md").read_text()
    assert all(f"| `{name} " in commands for name in app if not name.startswith("-"))
