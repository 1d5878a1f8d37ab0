"""OD matrices: long, square and OMX."""

import h5py
import numpy as np
import pandas as pd
import pytest

from infrajax import InputError
from infrajax.data import read_matrix, read_table, write_matrix
from infrajax.data.matrices import od_pairs


def pairs(source):
    table = od_pairs(read_table(source, "trips"))
    return dict(zip(table.ids("from") + table.ids("to"), table.numbers("trips"), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "zone,1,2,3\n1,0,2000,0\n2,300,0,0\n3,0,0,0\n",
        ",2,1\n1,2000,\n2,,300\n",
        "from\\to;1;2;Total\n1;0;2000;2000\n2;300;0;300\nTotal;300;2000;2300\n",
        '"","X1","X2"\n"1",0,2000\n"2",300,0\n',
        "from,name,1,2\n1,Alba,0,2000\n2,Brío,300,0\n",
        "Origin,Destination,Demand\n1,2,2000\n2,1,300\n",
    ],
)
def test_square_and_long_tables_give_the_same_pairs(file, text):
    assert pairs(file(text, "trips.csv")) == {"12": 2000, "21": 300}


@pytest.mark.parametrize("name", ["od.omx", "od.csv"])
@pytest.mark.parametrize("zones", [["10", "7"], ["Brío", "007"]])
def test_a_written_matrix_reads_back(tmp_path, name, zones):
    matrix = pd.DataFrame([[0, 1.25], [3e6, 0]], zones, zones)
    write_matrix(matrix[zones[::-1]], tmp_path / name)
    assert read_matrix(tmp_path / name).equals(matrix)
    with pytest.raises(InputError, match="rows and columns differ"):
        write_matrix(matrix.iloc[:1], tmp_path / name)


def test_omx_with_several_matrices_and_lookups(tmp_path):
    with h5py.File(path := tmp_path / "am.omx", "w") as file:
        file["data/car"], file["data/van"] = [[0, 5], [-1, 0]], np.float32([[0, 1], [0, 0]])
        file["data/car"].attrs["NA"] = -1
        file["lookup/district"], file["lookup/id"], file["lookup/taz"] = [1, 1], [0, 1], [4, 9]
    assert pairs(f"{path}#car") == {"49": 5} and pairs(f"{path}#car,van") == {"49": 6}
    with pytest.raises(InputError, match="matrices car and van. Choose one, as am.omx#car"):
        pairs(path)
    with pytest.raises(InputError, match="Did you mean 'car'"):
        pairs(f"{path}#cars")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as an OMX matrix"):
        pairs(path)
