"""Countries and overseas trade: all of Africa, and groups of neighbours from their names."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import jax
import pandas as pd

from benchmarks.harness import reference_data, report, report_command, timed, timed_process
from infrajax import transport
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.solving.equilibria import checked_baseline, solve_each

GROUPS = ("KE,UG,RW", "GH,TG,BJ", "ZA,BW,ZW", "TH,LA,KH", "IN,NP,BD", "ES,PT", "EE,LV,LT")
GROUPS += ("AR,CL,UY", "CO,EC,PE", "GT,SV,HN")
SETTINGS = """costs = "money"
borders = "country"
trade_share = 0.2
hour_cost.car = 3
hour_cost.truck = 8
trip_rate = 0.005
"""


def africa(folder):
    for path in reference_data("africa_roads").glob("*.csv"):
        shutil.copyfile(path, folder / path.name)
    cities = pd.read_csv(folder / "cities.csv")
    cities.assign(port_wait=2880 * cities["port"]).to_csv(folder / "cities.csv", index=False)
    (folder / "case.toml").write_text(SETTINGS)
    return folder


def groups(scratch):
    for group in GROUPS:
        case = transport.init_case(folder := scratch / group, group)
        command = "-m", "infrajax", "transport", "appraise", folder, "--json"
        seconds, _, output = timed_process(*command, cache=str(scratch / "cache"))
        gains = (f"{x['project']} {x['total_gain']:.3g}" for x in json.loads(output)["projects"])
        crossings = f"{case.links['border'].sum()} border crossings"
        report(group, f"{crossings}; {seconds:.0f} s; millions a year: {', '.join(gains)}")


def main(scale: int = 1) -> None:
    if scale > 1:
        return
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, jax.enable_x64():
        folder = africa(Path(scratch))
        report_command("Africa by country", "transport", "appraise", folder, targets=("20 s", ""))
        case = read_case(CaseOptions(folder))
        baseline = checked_baseline(case)
        seconds = timed(lambda: solve_each(case, baseline, "Solving")).seconds / len(case.projects)
        report("One more project, compiled", f"{seconds:.2f} s", "0.2 s")
        groups(Path(scratch))
