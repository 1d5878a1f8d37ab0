"""Reading a large clean CSV file, against `pandas.read_csv`."""

import csv
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import report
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


def write_continental(firms: pd.DataFrame, path: Path) -> None:
    write_plain(firms, path)
    rows = path.read_bytes().translate(bytes.maketrans(b",.", b";,"))
    path.write_bytes(b"Firms\n" + rows + b"Source: simulated\n")


def write_by_year(firms: pd.DataFrame, path: Path) -> None:
    write_plain(firms.assign(id=firms["id"] + 730 * 10**9).sort_values(["year", "id"]), path)


# For each file, how it is written and what pandas must be told.
FILES: dict[str, tuple[Callable[[pd.DataFrame, Path], None], dict[str, Any]]] = {
    "Six decimals, sorted by id": (write_plain, {}),
    "17 digits a number, Windows line ends": (write_every_digit, {}),
    "Quoted text, NA for missing": (write_quoted, {}),
    "Stacked by year, ids of 12 digits": (write_by_year, {}),
    "Semicolons, decimal commas, a title and a note": (
        write_continental,
        {"sep": ";", "decimal": ",", "skiprows": 1, "comment": "S"},
    ),
}


def read_all(path: Path) -> dict[str, np.ndarray]:
    """Every column, checked and converted, as a model would ask for it."""
    table = read_table(path)
    keys = {"id": table.ids("id"), "year": table.years("year"), "region": table.ids("region")}
    return keys | {name: table.numbers(name, missing=True) for name in AMOUNTS}


def check(path: Path, dialect: dict[str, Any]) -> None:
    theirs = pd.read_csv(path, float_precision="round_trip", **dialect)
    pd.testing.assert_frame_equal(read_table(path).frame(), theirs, check_exact=True)
    ours = read_all(path)
    for name in ("year", *AMOUNTS):
        np.testing.assert_array_equal(ours[name], theirs[name])
    np.testing.assert_array_equal(ours["id"].astype(int), theirs["id"])


def seconds(read: Callable[[], object]) -> tuple[float, float]:
    """User CPU time over all cores, which other jobs disturb least, and wall-clock time."""
    cpu, clock = os.times().user, time.perf_counter()
    read()
    return os.times().user - cpu, time.perf_counter() - clock


def compare(title: str, path: Path, dialect: dict[str, Any], rounds: int) -> None:
    reads: dict[str, Callable[[], object]] = {
        "pandas.read_csv": lambda: pd.read_csv(path, **dialect),
        "read_table": lambda: read_table(path),
        "with a frame": lambda: read_table(path).frame(),
        "with a model's arrays": lambda: read_all(path),
    }
    times = np.median([[*map(seconds, reads.values())] for _ in range(rounds)], axis=0)
    report(title, f"{path.stat().st_size / 2**20:.0f} MB")
    for step, (cpu, clock), ratios in zip(reads, times, times / times[0], strict=True):
        measured = f"CPU {cpu:.2f} s, {ratios[0]:.1f} times pandas; wall {clock:.2f} s"
        report(f"  {step}", measured, "at most 3 times" * step.startswith("with"))


def main(scale: int = 1) -> None:
    firms = simulate_firms(2_000_000 * scale)
    report("Table", f"{len(firms):,} rows of 7 columns")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "firms.csv")
        for title, (write, dialect) in list(FILES.items())[: None if scale == 1 else 1]:
            write(firms, path)
            compare(title, path, dialect, rounds=5 if scale == 1 else 3)
            check(path, dialect)
    report("Accuracy", "frames and arrays equal those of pandas, to the last bit")


if __name__ == "__main__":
    main()
