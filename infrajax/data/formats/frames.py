"""Tables that already have types: pandas, Polars, Arrow and Parquet."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from infrajax.data.cells.column import (
    SPACES,
    Column,
    cell_text,
    column_of_objects,
    column_of_series,
)
from infrajax.data.formats.files import arrow_reader, check_size
from infrajax.data.options import Options
from infrajax.data.table import Table
from infrajax.errors import InputError


def _heading(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(filter(None, (cell_text(part).strip(SPACES) for part in parts)))


def _columns(frame: pd.DataFrame) -> list[tuple[str, Column]]:
    """The named levels of the index, then the columns."""
    levels = [
        (name, frame.index.get_level_values(number).to_series())
        for number, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    return [(_heading(name), column_of_series(cells)) for name, cells in (*levels, *frame.items())]


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    for number, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):  # older Arrow refuses the unsigned codes of Polars
            signed = pa.dictionary(pa.int32(), field.type.value_type)
            table = table.set_column(number, field.name, table[number].cast(signed))
    # By default, integers with a blank among them become floats, and long ids lose digits.
    nullable = {pa.int32(): pd.Int32Dtype(), pa.int64(): pd.Int64Dtype()}
    return table.to_pandas(types_mapper=(nullable | {pa.uint64(): pd.UInt64Dtype()}).get)


def read_frame(source: Any, name: str, options: Options) -> Table:
    """A table from a pandas frame or series, a mapping of columns, or any Arrow-like frame."""
    if isinstance(source, pd.DataFrame | pd.Series | Mapping | list):
        try:
            frame = pd.DataFrame(source)
        except ValueError as error:
            raise InputError(f"The {name} cannot be made into a table: {error}.") from None
    elif hasattr(source, "collect_schema") and hasattr(source, "lazy"):  # Polars, lazy or not
        frame = _from_arrow(source.lazy().collect().to_arrow())
    elif hasattr(source, "__arrow_c_stream__"):
        frame = _from_arrow(pa.table(source))
    else:
        raise InputError(
            f"The {name} is of type {type(source).__name__}. Give the path of a file, or a pandas "
            "or Polars DataFrame."
        )
    return Table(_columns(frame), name, frame.index, from_frame=True, decimal=options.decimal)


def read_arrow_file(data: bytes, label: str, options: Options) -> Table:
    """A table from Parquet or Feather."""
    import pyarrow.parquet

    if data.startswith(b"PAR1"):
        file = pyarrow.parquet.ParquetFile(arrow_reader(data))
        check_size(4 * file.metadata.num_rows * file.metadata.num_columns, label)
        frame = _from_arrow(file.read())
    else:
        frame = _from_arrow(pa.ipc.open_file(arrow_reader(data)).read_all())
    if frame.index.names == [None] and frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis("column 1")  # the row labels of a matrix
    return Table(_columns(frame), label, pd.RangeIndex(1, len(frame) + 1), decimal=options.decimal)


def table_of_records(records: Iterable[Mapping[Any, Any]], label: str, options: Options) -> Table:
    """A table from one mapping per row, such as the features or nodes of a network."""
    rows = list(records)
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [(_heading(name), column_of_objects(row.get(name) for row in rows)) for name in names]
    return Table(columns, label, pd.RangeIndex(1, len(rows) + 1), decimal=options.decimal)
