"""The one way in for every file and frame."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from infrajax.data.table import Table
from infrajax.errors import InputError, listing

Source = str | os.PathLike[str] | pd.DataFrame | Table | Any


def read_table(source: Source, name: str = "table") -> Table:
    """Read a path, a pandas or Polars frame, or a `Table`. Messages call a frame `name`."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        if not Path(source).is_file():
            raise InputError(f"There is no file {source}. Check the path.")
        frame = pd.read_csv(source, dtype="str", keep_default_na=False)
        return Table(frame, Path(source).name, frame.index, frame.index + 2)
    frame = source if isinstance(source, pd.DataFrame) else source.to_pandas()
    flat = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
    return Table(flat, name, frame.index, frame.index)


def find_table(folder: str | os.PathLike[str], name: str) -> Path | None:
    """The file in `folder` called `name`, with any extension that can be read."""
    found = sorted(Path(folder).glob(f"{name}.*"))
    if len(found) > 1:
        raise InputError(f"{folder} holds {listing(path.name for path in found)}. Keep one.")
    return found[0] if found else None
