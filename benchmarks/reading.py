"""Reading a large clean CSV file, against `pandas.read_csv`."""

import csv
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import in_turns, report, timed, timed_process
from infrajax.data import read_table

AMOUNTS = ("output", "capital", "labour", "materials")


def simulate_firms(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    firms = pd.DataFrame({"id": 100_000 + np.arange(rows) // 10})
    firms["year"] = 1998 + np.arange(rows) % 10
    firms["region"] = pd.array([f"R{n}" for n in range(31)], "str").take(firms["id"] % 31)
    for name in AMOUNTS:
        firms[name] = np.where(rng.random(rows) < 0.01, np.nan, rng.normal(8, 2, rows))
    return firms


def write_plain(firms: pd.DataFrame, path: Path) -> None:
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    pyarrow.csv.write_csv(pa.table(firms.round(6)), path, options)


def write_every_digit(firms: pd.DataFrame, path: Path) -> None:
    firms.to_csv(path, index=False, lineterminator="\r\n")


def write_quoted(firms: pd.DataFrame, path: Path) -> None:
    """As R's `write.csv` does."""
    text = firms.round(6).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    path.write_text(text.replace('""', "NA"))


def write_by_year(firms: pd.DataFrame, path: Path) -> None:
    write_plain(firms.assign(id=firms["id"] + 730 * 10**9).sort_values(["year", "id"]), path)


VARIANTS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "17 digits a number, Windows line ends": write_every_digit,
    "Quoted text, NA for missing": write_quoted,
    "Stacked by year, ids of 12 digits": write_by_year,
}


def read_all(path: Path | str) -> dict[str, np.ndarray]:
    """Every column, checked and converted, as a model would ask for it."""
    table = read_table(path)
    keys = {"id": table.ids("id"), "year": table.years("year"), "region": table.ids("region")}
    return keys | {name: table.numbers(name, missing=True) for name in AMOUNTS}


def read_all_with_pandas(path: Path) -> dict[str, np.ndarray]:
    """The arrays of `read_all`, with no checks."""
    return {name: cells.to_numpy() for name, cells in pd.read_csv(path, dtype={"id": str}).items()}


def read_frame(path: Path) -> pd.DataFrame:
    return read_table(path).frame()


def first_read(function: str, path: Path) -> float:
    program = (
        "import sys; from benchmarks.reading import *; "
        f"print(timed(lambda: {function}(sys.argv[1]), 0).seconds)"
    )
    return float(timed_process("-c", program, path)[2])


def check(path: Path) -> None:
    theirs = pd.read_csv(path, float_precision="round_trip")
    pd.testing.assert_frame_equal(read_frame(path), theirs, check_exact=True)
    ours = read_all(path)
    for name in ("year", *AMOUNTS):
        np.testing.assert_array_equal(ours[name], theirs[name])
    np.testing.assert_array_equal(ours["id"].astype(int), theirs["id"])


def compare(title: str, path: Path, rounds: int) -> None:
    reads = (pd.read_csv, read_table, read_frame, read_all, read_all_with_pandas)
    pandas, *others = in_turns(*(partial(read, path) for read in reads), rounds=rounds, repeats=1)
    report(title, f"{path.stat().st_size / 2**20:.0f} MB, pandas.read_csv {pandas:.2f} s")
    steps = {"read_table": "", "then a frame": "at most 2", "or a model's arrays": "at most 2"}
    steps["the same arrays by pandas"] = ""
    for (step, target), seconds in zip(steps.items(), others, strict=True):
        report(f"  {step}", f"{seconds:.2f} s, {seconds / pandas:.2f} times pandas", target)
    check(path)


def main(scale: int = 1) -> None:
    rows, rounds = 2_000_000 * scale, 15 if scale == 1 else 3
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "firms.csv")
        write_plain(simulate_firms(rows), path)
        compare(f"{rows:,} rows of 7 columns", path, rounds)
        names = ("pd.read_csv", "read_frame")
        firsts = [[first_read(name, path) for name in names] for _ in range(min(rounds, 7))]
        pandas, framed = np.median(firsts, axis=0)
        report("A new process's first frame", f"{framed:.2f} s, {framed / pandas:.2f} times pandas")

        dialect = path.read_bytes().translate(bytes.maketrans(b",.", b";,"))
        path.write_bytes(b"Firms\n" + dialect + b"Source: simulated\n")
        del dialect
        seconds = timed(lambda: read_all(path), 0).seconds
        report("With semicolons, decimal commas, a title and a note", f"{seconds:.2f} s")

        for title, write in VARIANTS.items() if scale == 1 else ():
            write(simulate_firms(rows), path)
            compare(title, path, rounds)
        report("Accuracy", "frames and arrays equal those of pandas, to the last bit")


if __name__ == "__main__":
    main()
