import numpy as np
import pandas as pd
import pytest

from infrajax.data import read_table
from infrajax.messages import recording


@pytest.fixture
def clean():
    return pd.DataFrame(
        {
            "id": ["0101", "0101", "NA", "ZA", "123456789012345678", "123456789012345679"],
            "name": ["São Paulo"] * 2 + ["Zürich, Stadt"] * 2 + ["Côte d'Ivoire", 'The "Cape"'],
            "year": [2004, 2005, 2004, 2006, 2004, 2005],
            "net output": [1234.5, -22345.75, np.nan, 987.125, 1500000.25, 12.0],
            "exporter": [1, 0, 1, 0, 1, 1],
        }
    )


@pytest.fixture
def same_as(clean):
    """Assert that a source reads as the clean table, and return what was noted."""

    def compare(source, expected=clean, **options):
        with recording() as record:
            table = read_table(source, **options)
            assert table.ids("id").tolist() == expected["id"].tolist()
            assert table.text("name").tolist() == expected["name"].tolist()
            assert table.years("year").tolist() == expected["year"].tolist()
            assert table.flags("exporter").tolist() == (expected["exporter"] == 1).tolist()
            np.testing.assert_array_equal(table.numbers("net output", True), expected["net output"])
        assert not record.warnings
        return " ".join(record.notes)

    return compare


@pytest.fixture
def file(tmp_path):
    def write(content, name="firms.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write
