"""Draw the manual's pictures: python -m tools.pictures. The README's needs Chromium."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from infrajax import allocation, innovation, investment, productivity, transport

FOLDER = Path(__file__).parent.parent / "docs" / "pictures"


def figures(roads):
    panel = productivity.simulate(design="olley-pakes", parameters={"exit_rate": 0.1})
    roles = {"output": "output", "free": "labour", "state": "capital", "proxy": "materials"}
    economy, exports = productivity.simulate_economy(), transport.simulate_exports(noise=0.05)
    return {
        "transport": roads.plot_gains("Phoenix-Las Vegas"),
        "ports": transport.ports(exports, reduced_form=False).plot(),
        "productivity": productivity.fit(productivity.simulate(), **roles).plot(),
        "aggregates": productivity.decompose(panel.assign(weight=np.exp(panel["output"]))).plot(),
        "returns": productivity.returns(economy.firms, economy.regions, method="share").plot(),
        "allocation": allocation.fit(allocation.simulate()).plot("verdicts"),
        "investment": investment.losses().plot(),
        "innovation": innovation.benefits("all").plot(),
    }


def photograph(result, path):
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        result.write(folder)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 1440})
        page.goto(Path(folder, "report.html").as_uri())
        page.wait_for_timeout(1000)
        page.screenshot(path=path)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    roads = transport.appraise(transport.example_folder("us_corridors"))
    photograph(roads, FOLDER / "report.png")
    for name, figure in figures(roads).items():
        figure.savefig(FOLDER / f"{name}.png", dpi=90)
