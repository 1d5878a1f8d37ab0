"""Reading a large clean CSV file, against `pandas.read_csv`."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import in_turns, report, timed, timed_process
from infrajax.data import read_table

AMOUNTS = ("output", "capital", "labour", "materials")


def write_firms(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    columns = {"id": 100_000 + np.arange(rows) // 10, "year": 1998 + np.arange(rows) % 10}
    columns |= {"region": pa.array([f"R{n}" for n in range(31)]).take(columns["id"] % 31)}
    for name in AMOUNTS:
        columns[name] = pa.array(rng.normal(8, 2, rows).round(6), mask=rng.random(rows) < 0.01)
    pyarrow.csv.write_csv(
        pa.table(columns),
        path,
        pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none"),
    )


def read_all(path: Path | str) -> dict[str, np.ndarray]:
    """Every column, checked and converted, as a model would ask for it."""
    table = read_table(path)
    keys = {"id": table.ids("id"), "year": table.years("year"), "region": table.ids("region")}
    return keys | {name: table.numbers(name, missing=True) for name in AMOUNTS}


def read_frame(path: Path) -> pd.DataFrame:
    return read_table(path).frame()


def first_read(function: str, path: Path) -> float:
    program = (
        "import sys; from benchmarks.reading import *; "
        f"print(timed(lambda: {function}(sys.argv[1]), 0).seconds)"
    )
    return float(timed_process("-c", program, path)[2])


def main(scale: int = 1) -> None:
    rows = 2_000_000 * scale
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "firms.csv")
        write_firms(path, rows)
        report("File", f"{rows:,} rows, 7 columns, {path.stat().st_size / 2**20:.0f} MB")
        runs = (partial(read, path) for read in (pd.read_csv, read_table, read_all, read_frame))
        pandas, alone, converted, framed = in_turns(*runs, rounds=7 if scale == 1 else 3, repeats=1)
        report("pandas.read_csv", f"{pandas:.2f} s")
        report("read_table", f"{alone:.2f} s, {alone / pandas:.2f} times pandas")
        report("  as a frame", f"{framed:.2f} s, {framed / pandas:.2f} times pandas", "at most 2")
        measured = f"{converted:.2f} s, {converted / pandas:.2f} times pandas"
        report("  as a model's arrays", measured, "at most 2")
        firsts = [
            [first_read(name, path) for name in ("pd.read_csv", "read_frame")] for _ in range(3)
        ]
        pandas, framed = np.median(firsts, axis=0)
        report("A new process's first frame", f"{framed:.2f} s, {framed / pandas:.2f} times pandas")
        theirs, ours = pd.read_csv(path), read_all(path)
        pd.testing.assert_frame_equal(read_frame(path), theirs, rtol=1e-15)
        for name in ("year", *AMOUNTS):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-15)
        np.testing.assert_array_equal(ours["id"].astype(int), theirs["id"])
        report("Accuracy", "the frame is that of pandas, and the arrays agree with it")
        del ours, theirs

        titled = Path(folder, "titled.csv")
        dialect = path.read_bytes().translate(bytes.maketrans(b",.", b";,"))
        titled.write_bytes(b"Firms\n" + dialect + b"Source: simulated\n")
        del dialect
        seconds = timed(lambda: read_all(titled), 0).seconds
        report("With semicolons, decimal commas, a title and a note", f"{seconds:.2f} s")


if __name__ == "__main__":
    main()
