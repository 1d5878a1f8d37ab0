"""Open Matrix (OMX) files: square matrices in HDF5, with a lookup that names their zones."""

import io
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from infrajax.data.formats.files import check_size
from infrajax.data.formats.frames import read_frame
from infrajax.data.options import Options
from infrajax.data.table import Table
from infrajax.errors import InputError, check_name, listing
from infrajax.messages import note


def _zones(lookups: Mapping[str, np.ndarray], count: int, label: str) -> list[str]:
    """From the lookup that tells all zones apart; one such as `district` does not."""
    fitting = [k for k, ids in lookups.items() if ids.shape == (count,) and len(set(ids)) == count]
    if not fitting:
        note(f"{label} has no lookup of its zones, so they were numbered from 1.")
        return [str(number) for number in range(1, count + 1)]
    name = max(fitting, key=lambda key: bool(re.search(r"(?i)zone|taz|main_index|^no$", key)))
    if len(fitting) > 1:
        note(f"{label}: the zones are those of the lookup '{name}'.")
    ids = lookups[name].tolist()
    return [id.decode() if isinstance(id, bytes) else str(id).removesuffix(".0") for id in ids]


def read_omx(data: bytes, label: str, options: Options) -> Table:
    """A square table whose first column is `zone`. `sheet` names a matrix, or several to add."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:

        def stored(group: str) -> dict[str, h5py.Dataset]:
            """Only what lies in this file: HDF5 can point to others."""
            if not isinstance(file.get(group, getlink=True), h5py.HardLink):
                return {}
            own = file[group]
            links = {name: own.get(name, getlink=True) for name in own}
            found = {k: own[k] for k, link in links.items() if isinstance(link, h5py.HardLink)}
            return {
                name: item
                for name, item in found.items()
                if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
            }

        if not (matrices := stored("data")):
            raise InputError(f"{label} holds no OMX matrix. Export it again as OMX.")
        if options.sheet is None and len(matrices) > 1:
            raise InputError(
                f"{label} holds the matrices {listing(matrices, 20)}. Choose one, as "
                f"{label}#{next(iter(matrices))}, or several to add up, with commas between them."
            )
        names = (
            [*matrices]
            if options.sheet is None
            else [x.strip() for x in str(options.sheet).split(",")]
        )
        for name in names:
            check_name(f"matrix of {label}", name, matrices)
            shape = matrices[name].shape
            if len(shape) != 2 or shape[0] != shape[1]:
                raise InputError(f"{label}: '{name}' is not square. Give zones by zones.")
            check_size(8 * shape[0] ** 2, label)
        values = np.zeros(shape)
        for name in names:
            own = matrices[name][:].astype(float)
            blank = np.asarray(matrices[name].attrs.get("NA", np.nan), float).ravel()[:1]
            values = values + np.where((own == blank) & (own != 0), np.nan, own)
        lookups = {
            name: item[:] for name, item in stored("lookup").items() if item.shape == shape[:1]
        }
    zones = _zones(lookups, len(values), label)
    frame = pd.DataFrame(values, zones, zones)
    frame.insert(0, "zone", zones, allow_duplicates=True)
    return read_frame(frame, label, options)


def omx_bytes(matrices: Mapping[str, pd.DataFrame]) -> bytes:
    """Square frames with the same labels, as the bytes of an OMX file."""
    import h5py

    first, buffer = next(iter(matrices.values())), io.BytesIO()
    zones = [str(zone) for zone in first.index]
    numbered = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", zone) for zone in zones)
    lookup = np.array([*map(int, zones)]) if numbered else np.array([x.encode() for x in zones])
    if numbered and np.abs(lookup).max() < 2**31:  # which most programs expect
        lookup = lookup.astype(np.int32)
    with h5py.File(buffer, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array(first.shape, np.int32)
        for name, frame in matrices.items():
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            stored = file.create_dataset(f"data/{name}", data=frame.to_numpy(float), **packing)
            stored.attrs["CLASS"] = np.bytes_("CARRAY")  # by which PyTables lists the matrices
        file.create_dataset("lookup/zone", data=lookup)
    return buffer.getvalue()
