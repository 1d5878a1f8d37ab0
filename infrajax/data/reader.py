"""`read_table`, through which every file and frame is read."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from infrajax.data.formats.delimited import read_delimited
from infrajax.data.formats.excel import read_excel
from infrajax.data.formats.files import read_bytes
from infrajax.data.formats.frames import read_arrow_file, read_frame
from infrajax.data.formats.omx import read_omx
from infrajax.data.formats.stata import read_stata
from infrajax.data.networks import network_in, starts_network
from infrajax.data.options import Options, current_options
from infrajax.data.table import Table
from infrajax.errors import InputError
from infrajax.messages import note, recording
from infrajax.runtime.precision import note_source

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table | Any

_FOREIGN = {".sav": "an SPSS", ".sas7bdat": "a SAS", ".mat": "a Matlab", ".shp": "a shape"}
_FOREIGN |= {".rds": "an R", ".rda": "an R", ".rdata": "an R", ".pdf": "a PDF"}
_FOREIGN |= {".pkl": "a pickle", ".pickle": "a pickle", ".xlsb": "a binary Excel"}


@contextmanager
def _as_format(label: str, kind: str) -> Iterator[None]:
    """Other libraries' parsers fail on a damaged file with errors of every type."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(
            f"{label} cannot be read as {kind} ({error}). It may be damaged, cut off or "
            "protected by a password: copy or save it again."
        ) from error


def _read_file(path: Path, name: str, options: Options) -> Table:
    book, hashed, sheet = str(path).rpartition("#")
    if hashed and not path.exists() and Path(book).is_file():
        path, options = Path(book), replace(options, sheet=sheet)
    note_source(path)
    (data, extension), label = read_bytes(path), path.name
    if extension in _FOREIGN:
        raise InputError(
            f"{label} is {_FOREIGN[extension]} file, which infrajax does not read. Save it as "
            "CSV, Excel, Stata or Parquet (a map as GeoJSON)."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _as_format(label, "an Excel workbook"):
            return read_excel(data, label, name, options)
    if data.startswith((b"PAR1", b"ARROW1")) and b"\0" in data[:4096]:
        with _as_format(label, "Parquet or Feather"):
            return read_arrow_file(data, label, options)
    if data.startswith(b"\x89HDF") or extension == ".omx":
        with _as_format(label, "an OMX matrix"):
            return read_omx(data, label, options)
    if data.startswith(b"<stata_dta>") or extension == ".dta":
        with _as_format(label, "Stata data"):
            return read_stata(data, label, options)
    if re.match(rb"\s*<(?:!doctype html|html|table)", data[:200], re.IGNORECASE):
        raise InputError(f"{label} is a web page. Open it in a spreadsheet and save it as .xlsx.")
    if starts_network(data, extension):
        nodes, links = network_in(data, label, options)
        wants_links = name in ("links", "projects", "candidates")
        return links if len(links) and (wants_links or not len(nodes)) else nodes
    return read_delimited(data, label, options)


def read_table(source: Source, name: str = "table", **options: Any) -> Table:
    """Read a path, a pandas or Polars frame, or a `Table`. Messages call a frame `name`.

    The format is detected from the contents. These `options` override what is detected:

    - `encoding`: of a text file or an old Stata file, such as "gb18030".
    - `sheet`: of a workbook, by name or by number from 1. A path may also end in "#sheet".
      Of an OMX file, it names the matrix.
    - `decimal`: "." or ",".
    - `delimiter`: the character between cells.
    - `header_row`: the row that names the columns, counting from 1.
    - `stata_codes`: read Stata's codes rather than their value labels.
    """
    chosen = current_options(**options)
    if isinstance(source, Table):
        for finding in source.notes:
            note(finding)
        return source
    if not isinstance(source, str | os.PathLike):
        note_source(source)
        return read_frame(source, name, chosen)
    with recording() as record:
        table = _read_file(Path(os.path.expanduser(source)), name, chosen)
    table.notes += record.notes
    return table
