"""From a path to the bytes in it, unpacked and within the memory limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pyarrow as pa

from infrajax.errors import InputError, listing, nearest
from infrajax.runtime.memory import check_memory

_EXPANSION = 6  # peak memory for each byte of a file, with its columns converted
_TABLES = {"csv", "tsv", "txt", "tab", "xlsx", "xlsm", "xls", "dta", "parquet", "pq", "feather"}
_TABLES |= {"geojson", "json", "graphml", "omx"}
_PACKED = ("gz", "bz2", "xz", "zip")
_EXTENSIONS = {*_TABLES, *_PACKED, *(f"{table}.{pack}" for table in _TABLES for pack in _PACKED)}


def check_size(size: float, label: str) -> None:
    """Refuse a file that is too large for the memory limit."""
    remedy = "Save only the rows and columns that you need."
    check_memory(_EXPANSION * size, f"Reading {label}", remedy)


def arrow_reader(data: bytes) -> pa.BufferReader:
    """Reads a copy: an Arrow thread that releases Python's bytes at shutdown aborts the process."""
    own = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(own).write(data)
    return pa.BufferReader(own)


def _drain(stream: Any, label: str) -> bytes:
    buffer = io.BytesIO()
    while block := stream.read(2**24):
        check_size(buffer.tell() + len(block), label)
        buffer.write(block)
    return buffer.getvalue()


def _unzipped(data: bytes, label: str) -> tuple[bytes, str | None]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), label)
        names = archive.namelist()
        if "[Content_Types].xml" in names:  # a workbook is itself a zip archive
            return data, None
        if "mimetype" in names:
            raise InputError(f"{label} is an OpenDocument file. Save it as .xlsx or CSV.")
        names = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
        if len(names) != 1:
            raise InputError(f"{label} holds {len(names)} files. Unpack it and name one of them.")
        return archive.read(names[0]), names[0]


def read_bytes(path: Path) -> tuple[bytes, str]:
    """A file's contents, and the extension of the file inside if it is compressed."""
    label, inner = path.name, None
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    try:
        check_size(path.stat().st_size, label)
        data = path.read_bytes()
    except FileNotFoundError:
        guess = nearest(label, os.listdir(path.parent) if path.parent.is_dir() else ())
        hint = f"Did you mean {path.with_name(guess)}?" if guess else "Check the path."
        raise InputError(f"There is no file {path}. {hint}") from None
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    try:
        for magic, module in ((b"\x1f\x8b", gzip), (rb"BZh[1-9]1AY", bz2), (b"\xfd7zXZ", lzma)):
            if re.match(magic, data):
                data, inner = _drain(module.open(io.BytesIO(data)), label), path.stem
        if data.startswith(b"PK\x03\x04"):
            data, member = _unzipped(data, label)
            inner = member or inner
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise InputError(f"{label} is damaged or cut off ({e}). Copy or save it again.") from None
    return data, Path(inner or label).suffix.lower()


def find_table(folder: str | os.PathLike[str], name: str) -> Path | None:
    """The file in `folder` called `name`, in any case and with any extension that can be read."""
    try:
        paths = sorted(Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"Cannot open the folder {folder}: {error.strerror}.") from None
    names = {f"{name.lower()}.{extension}" for extension in _EXTENSIONS}
    found = [path for path in paths if path.name.lower() in names]
    if len(found) > 1:
        raise InputError(
            f"{folder} holds {listing(path.name for path in found)}, and only one can be the "
            f"table of {name}. Move or rename the others."
        )
    return found[0] if found else None
