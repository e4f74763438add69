import pytest

from degbayes.data import read_failures, read_inspections
from degbayes.errors import DataError


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the file readings.csv."""

    def read(content, **options):
        path = tmp_path / "readings.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_inspections(path, **options)

    return read


@pytest.fixture
def refusal(read):
    """Return the message that refuses some content."""

    def refusal(content, **options):
        with pytest.raises(DataError) as caught:
            read(content, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return refusal


@pytest.fixture
def table(tmp_path):
    """Write text as the file failures.csv."""

    def table(text):
        path = tmp_path / "failures.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return table


@pytest.fixture
def lives(table):
    """Read a table of failures as each unit's two ages."""

    def lives(text, **options):
        failures = read_failures(table(text), **options)
        ages = zip(failures.lower.tolist(), failures.upper.tolist(), strict=True)
        return dict(zip(failures.units, ages, strict=True))

    return lives
