"""The periods, modes and demand files that DTALite and Path4GMNS list beside a GMNS network."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from infrajax.data import find_table, read_table
from infrajax.data.formats.encodings import to_utf8
from infrajax.data.options import current_options
from infrajax.errors import InputError, check_name, listing
from infrajax.messages import note
from infrajax.transport.importing.layers import column_key

Row = dict[str, str]  # by `column_key`
_SECTIONS = {
    "modes": ("agent_type", "agents", "mode_type", "mode_types"),
    "periods": ("demand_period", "demand_periods"),
    "files": ("demand_file_list", "demand_files"),
}
_OFF_THE_ROAD = re.compile(r"w|b|walk.*|ped.*|bi(ke|cycle).*|bus.*|transit.*|.*rail|metro")
_TRUCKS = re.compile(r"t|truck.*|trk.*|hgv|freight|com")


class Period(NamedTuple):
    number: int
    name: str
    hours: float | None


class Mode(NamedTuple):
    names: tuple[str, ...]  # its code and its name, in lower case
    pce: float | None = None
    value_of_time: float | None = None  # currency an hour

    @property
    def drives(self) -> bool:
        return not _OFF_THE_ROAD.fullmatch(self.names[-1])

    @property
    def is_car(self) -> bool:
        return self.drives and not _TRUCKS.fullmatch(self.names[-1])


class DemandFile(NamedTuple):
    name: str
    period: str = ""
    mode: str = ""
    scale: float = 1.0


class ModelSettings(NamedTuple):
    periods: list[Period]
    modes: list[Mode]
    files: list[DemandFile]
    first_through_node: float | None
    hourly_capacity: bool  # Path4GMNS takes a capacity as the period's, and DTALite as an hour's

    def mode(self, name: str) -> Mode:
        name = name.casefold() or "auto"
        return next((mode for mode in self.modes if name in mode.names), Mode((name,)))


def _text(row: Row, *names: str) -> str:
    return next((row[key] for key in map(column_key, names) if row.get(key)), "")


def _number(row: Row, *names: str) -> float | None:
    if not (text := _text(row, *names)):
        return None
    if re.fullmatch(r"-?\d*[.,]?\d+([eE][-+]?\d{1,2})?|-?\d+\.", text) is None:
        raise InputError(f"The model's setting {names[0]} is {text!r}. Give a number.")
    return float(text.replace(",", "."))


def _decoded(path: Path) -> str:
    return bytes(to_utf8(path.read_bytes(), path.name, current_options().encoding)).decode(
        "utf-8-sig"
    )


def _rows(path: Path) -> list[Row]:
    table = read_table(path, path.stem)
    columns = {column_key(name): table.text(name) for name in table.columns if name}
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _csv_sections(path: Path) -> dict[str, list[Row]]:
    """Older DTALite heads each table with its [name]. The newer has a single row of settings."""
    if path.suffix.lower() != ".csv" or not re.search(r'(?m)^"?\[', text := _decoded(path)):
        return {"settings": _rows(path)}
    sections: dict[str, list[Row]] = {}
    name, header = "", list[str]()
    for cells in csv.reader(text.splitlines(), delimiter=max(",;\t", key=text.count)):
        if cells and cells[0].startswith("["):
            name, header = cells[0].strip("[] ").casefold(), [*map(column_key, cells)]
        elif any(cells):
            sections.setdefault(name, []).append(
                dict(zip(header, map(str.strip, cells), strict=False))
            )
    return sections


def _yaml_sections(path: Path) -> dict[str, list[Row]]:
    import yaml

    try:
        content = yaml.load(_decoded(path), yaml.BaseLoader)  # all as text, so 0700_0800 stays
    except yaml.YAMLError as error:
        raise InputError(
            f"{path.name} cannot be read: {error}. Correct it, or remove it."
        ) from None
    return {
        name.casefold(): [
            {column_key(key): str(value) for key, value in row.items()}
            for row in rows
            if isinstance(row, dict)
        ]
        for name, rows in (content.items() if isinstance(content, dict) else ())
        if isinstance(rows, list)
    }


def hours_of(window: str) -> float | None:
    """The length of a period such as 0700_0900, which may pass midnight."""
    if (found := re.fullmatch(r"(\d\d?):?(\d\d)\s*[-_]\s*(\d\d?):?(\d\d)", window)) is None:
        return None
    start, end = (int(found[n]) + int(found[n + 1]) / 60 for n in (1, 3))
    return (end - start) % 24 or 24.0


def read_settings(folder: Path) -> ModelSettings:
    sections: dict[str, list[Row]] = {}
    if (path := find_table(folder, "settings")) is not None:
        sections |= _csv_sections(path)
    for path in sorted(folder.iterdir()):
        if path.name.lower() in ("settings.yml", "settings.yaml"):
            sections |= _yaml_sections(path)
    found = {}
    for section, names in _SECTIONS.items():
        files = filter(None, (find_table(folder, name) for name in names))
        listed = [*(sections[name] for name in names[::-1] if name in sections), *map(_rows, files)]
        found[section] = [row for row in (listed or [[]])[0] if _text(row, "activate") != "0"]

    periods = [
        Period(
            int(_number(row, "demand_period_id") or number),
            _text(row, "demand_period", "period"),
            hours_of(_text(row, "time_period")),
        )
        for number, row in enumerate(found["periods"], 1)
    ]
    single = (sections.get("settings") or [{}])[0]
    start, end = (_number(single, f"demand_period_{x}_hours") for x in ("starting", "ending"))
    if not periods and start is not None and end is not None:
        periods = [Period(1, "", (end - start) % 24 or 24.0)]
    modes, demand = [], []
    for row in found["modes"]:
        code = _text(row, "agent_type", "mode_type", "type").casefold()
        name = _text(row, "name").casefold() if len(code) < 2 else ""
        modes.append(Mode((code, name or code), _number(row, "pce"), _number(row, "vot")))
        demand += [DemandFile(_text(row, "demand_file"), mode=code)] * bool(
            _text(row, "demand_file")
        )
    for row in found["files"]:
        scale = _number(row, "scale_factor", "loading_scale_factor", "loading_multiplier")
        facts = _text(row, "demand_period", "period"), _text(row, "agent_type", "mode_type")
        demand.append(DemandFile(_text(row, "file_name"), *facts, 1.0 if scale is None else scale))
    first = _number(single, "first_through_node_id")
    return ModelSettings(periods, modes, demand, first, "agents" not in sections)


def choose_period(periods: list[Period], wanted: str | None) -> Period:
    """By its name or number, or else the first."""
    names = {str(period.number): period for period in periods}
    names |= {period.name.casefold(): period for period in periods if period.name}
    if wanted is not None:
        check_name("period", str(wanted).casefold(), names)
    chosen = periods[0] if wanted is None else names[str(wanted).casefold()]
    if len(periods) > 1:
        others = listing(period.name or period.number for period in periods if period != chosen)
        note(f"The period is {chosen.name or chosen.number}. --period chooses another: {others}.")
    return chosen
