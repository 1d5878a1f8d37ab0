"""A case that was made from a map, and its folder."""

import json
import os
import shlex
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from infrajax.data import find_table
from infrajax.errors import InputError, listing
from infrajax.messages import current_record, printable
from infrajax.report.tables import csv_bytes
from infrajax.runtime.files import check_folder, write_files

_TABLES = ("cities", "links", "network", "projects", "trips")
_SETTINGS = """\
# The unit of money, for costs and incomes alike.
# money = "millions of US dollars"

# Total income a year, in that unit. Without it, welfare is reported and money is left blank.
# gdp = 100_000

# The log cost of 100 km. These are estimates for China; a new type of road needs its own.
# road_cost.regular = 0.042
# road_cost.expressway = 0.034

# discount_rate = 0.10
# depreciation = 0.10
"""


def check_empty(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that holds a case, or that cannot be written."""
    check_folder(path := Path(folder).expanduser())
    if path.is_dir():
        found = [find_table(path, name) for name in _TABLES]
        found += [
            file
            for file in path.iterdir()
            if file.name.lower() in ("case.toml", "towns_moved.csv", "import.txt")
        ]
        if taken := sorted(file.name for file in found if file is not None):
            raise InputError(
                f"{folder} already holds {listing(taken)}. Choose a new or empty folder."
            )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImportedCase:
    """The tables of a new case. `towns` says how far each town moved, and whether it joined."""

    cities: pd.DataFrame
    links: pd.DataFrame
    towns: pd.DataFrame
    trips: pd.DataFrame | None = None
    projects: pd.DataFrame | None = None
    credit: str = ""
    notes: tuple[str, ...] = field(default_factory=lambda: tuple(current_record().notes))
    warnings: tuple[str, ...] = field(default_factory=lambda: tuple(current_record().warnings))
    settings: dict[str, tuple[float | str, str]] = field(default_factory=dict)  # value and source

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. `directed_links` and `directed_km` count a two-way link twice."""
        km = self.links["km"].fillna(0)
        ways = 2 - self.links.get("oneway", 0 * km).abs()
        return {
            "nodes": len(self.cities),
            "links": len(km),
            "km": float(km.sum()),
            "towns": int(self.towns["joined"].sum()),
            "directed_links": int(ways.sum()),
            "directed_km": float(ways @ km),
            "trips": None if self.trips is None else float(self.trips["trips"].sum()),
            "credit": self.credit,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        """What was kept, joined, moved and left out."""
        facts = self.to_dict()
        lines = [
            "Kept {nodes:,} nodes, {links:,} links of {km:,.1f} km, and {towns:,} towns.".format(
                **facts
            )
        ]
        if self.trips is not None:
            lines.append(
                f"Trips: {facts['trips']:,.0f}, between {len(self.trips):,} pairs of nodes."
            )
        if "class" in self.links:
            by_class = self.links.groupby(["class", "type"])["km"].sum()
            by_class = by_class[by_class > 0].nlargest(12)
            lines += [
                f"  {name or '(no class)'} ({kind}): {km:,.1f} km"
                for (name, kind), km in by_class.items()
            ]
        remarks = [*(f"Note: {text}" for text in self.notes), *self.warnings, self.credit]
        return printable("\n".join([*lines, "", *remarks]).strip())

    def next_step(self, folder: str | os.PathLike[str]) -> str:
        """What to type once the case is in this folder."""
        verb = "assign" if self.trips is not None else "appraise"
        first = "describe the projects in projects.csv, then " * (verb == "appraise")
        command = f"infrajax transport {verb} {shlex.quote(str(folder))} --out results"
        return f"Next: {first * (self.projects is None)}{command}"

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the case, and the account of it in `import.txt`. No file is overwritten."""
        check_empty(folder)
        tables = {name: getattr(self, name, None) for name in _TABLES}
        tables["towns_moved"] = self.towns if self.towns["moved_km"].any() else None
        files = {
            f"{name}.csv": csv_bytes(table) for name, table in tables.items() if table is not None
        }
        files |= {
            "case.toml": self._settings().encode(),
            "import.txt": f"{self.summary()}\n".encode(),
        }
        write_files({Path(folder, name).expanduser(): content for name, content in files.items()})

    def _settings(self) -> str:
        about = f'about = """\n{textwrap.fill(self.credit, 96, break_on_hyphens=False)}"""'
        parts = [f"# The data's sources and limits, which reports repeat.\n{about}\n"]
        parts *= bool(self.credit)
        parts += [
            f"{textwrap.fill(source, 98, initial_indent='# ', subsequent_indent='# ')}\n"
            f"{name} = {json.dumps(value, ensure_ascii=False)}\n"
            for name, (value, source) in self.settings.items()
        ]
        unset = (hint for hint in _SETTINGS.split("\n\n") if not self._sets_any(hint))
        parts.append("\n\n".join(unset))
        if "class" in self.links:
            types = self.links.groupby("class")["type"].first().drop("", errors="ignore")
            # Under a heading [road_classes], a setting added at the end would become a class.
            rows = (
                f'road_classes.{json.dumps(printable(name), ensure_ascii=False)} = "{kind}"\n'
                for name, kind in types.items()
            )
            title = "# The type of each `class` in links.csv. It wins over the column `type`.\n"
            parts.append(title + "".join(rows))
        return "\n".join(parts)

    def _sets_any(self, hint: str) -> bool:
        stems = (name.partition(".")[0] for name in self.settings)
        return any(f"# {stem} = " in hint for stem in stems)

    def __repr__(self) -> str:
        return self.summary()
