"""Whole appraisals under costs in money, from one counted road to a continent."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import reference_data, report_command

ONE_ROAD = {
    "links.csv": "from,to,km,surface\nAmani,Baraka,40,gravel\n",
    "projects.csv": "project,action,from,to,surface,speed,vehicles,trucks,cost\n"
    "Pave,upgrade,Amani,Baraka,paved,80,1200,200,16\n",
    "case.toml": 'costs = "money"\nmoney_unit = 1e6\n',
}


def without_capacities(source, scratch):
    folder = scratch / source.name
    folder.mkdir()
    for path in source.iterdir():
        shutil.copyfile(path, folder / path.name)
    links = pd.read_csv(folder / "links.csv")
    links.drop(columns=["capacity", "lanes"]).to_csv(folder / "links.csv", index=False)
    return folder


def with_five_projects(folder):
    """The five longest counted roads that are not yet expressways become ones."""
    links, counts = (pd.read_csv(folder / f"{x}.csv") for x in ("links", "observed_traffic"))
    counted = links.merge(counts[["from", "to"]]).query("type == 'regular'").nlargest(5, "km")
    rows = counted[["from", "to"]].assign(action="upgrade", type="expressway", cost_per_km=6)
    rows.assign(project=list("ABCDE"), speed=110).to_csv(folder / "projects.csv", index=False)
    return folder


def main(scale: int = 1) -> None:
    if scale > 1:
        return
    appraise = "transport", "appraise"
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in ONE_ROAD.items():
            Path(scratch, name).write_text(text)
        report_command("One counted road", *appraise, scratch, targets=("4 s", ""))
        report_command("The demo", "demo")
        us = with_five_projects(without_capacities(reference_data("us_highways"), Path(scratch)))
        report_command("US highways, five projects", *appraise, us, targets=("60 s, 4 GB", ""))
