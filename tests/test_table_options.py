"""The options that say how a table is written, which every reader and command shares."""

import pandas as pd
import pytest

import degbayes as db
from degbayes.cli import main

WRONG = {
    "--sheet": "not a workbook",
    "--encoding": "--encoding",
    "--separator": "--separator must",
    "--decimal": "--decimal must",
    "--dates": "--dates must",
}


@pytest.mark.parametrize("command", ["inspect", "lifetimes", "states"])
def test_each_flag_is_explained_and_reaches_the_reader(command, tmp_path, capsys):
    (path := tmp_path / "table.csv").write_text("unit,hours,state\nA,5,1\nB,7,0\n")
    assert main([command, "--help"]) == 0
    assert "Sheet of a workbook" in capsys.readouterr().out
    for flag, words in WRONG.items():
        assert main([command, str(path), flag, "nonsense"]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.parametrize("reader", [db.read_inspections, db.read_failures, db.read_states])
def test_a_misspelt_option_is_not_ignored(reader):
    with pytest.raises(TypeError, match="decimals"):
        reader(pd.DataFrame({"hours": [5]}), decimals="comma")
