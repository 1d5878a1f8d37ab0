import itertools
import json
import textwrap

import pandas as pd
import pytest

from infrajax import transport


@pytest.fixture
def geojson(tmp_path):
    """Write lines, each as coordinates or as (coordinates, properties), to a file."""

    def write(lines, name="roads.geojson", **members):
        features = [
            {
                "type": "Feature",
                "properties": line[1] if isinstance(line, tuple) else {},
                "geometry": {
                    "type": "LineString",
                    "coordinates": line[0] if isinstance(line, tuple) else line,
                },
            }
            for line in lines
        ]
        content = {"type": "FeatureCollection", "features": features} | members
        (tmp_path / name).write_text(json.dumps(content))
        return tmp_path / name

    return write


@pytest.fixture
def towns():
    columns = {"name": ["Alba", "Brío", "Cora", "Dune"], "population": [9e5, 2e5, 5e5, 1e5]}
    return pd.DataFrame(columns | {"lon": [30.0, 31.0, 32.0, 31.0], "lat": [0.0, 0.0, 0.0, 1.0]})


@pytest.fixture
def roads():
    """A bent road from Alba past Brío to Cora, and two straight ones through Dune."""
    main = [[30, 0], [30.5, -0.1], [31, 0], [31.5, -0.1], [32, 0]]
    return [main, [[30, 0], [31, 1]], [[31, 1], [32, 0]]]


@pytest.fixture
def folder(tmp_path):
    """Write files, by their names with `_csv` for `.csv`, into a new folder."""
    count = itertools.count()

    def write(**files):
        (path := tmp_path / f"source{next(count)}").mkdir()
        for name, text in files.items():
            (path / ".".join(name.rsplit("_", 1))).write_text(textwrap.dedent(text).lstrip("\n"))
        return path

    return write


@pytest.fixture
def assigned(tmp_path):
    """The total minutes of a case's trips, or of 100 cars between two places."""
    count = itertools.count()

    def run(case, *journey):
        case.write(path := tmp_path / f"case{next(count)}")
        if journey:
            (path / "trips.csv").write_text("from,to,trips\n{},{},100\n".format(*journey))
        return transport.assign(path).total_minutes

    return run
