"""Who gains, money in words, and the reports as a committee reads them in a browser."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from infrajax import transport
from infrajax.errors import ModelWarning
from infrajax.report import Section, render_page
from infrajax.report.result import simulated_example
from infrajax.transport.results.money import money_text
from infrajax.transport.results.places import whole_stretches

NAMES = ["Alder", "Birch", "Cedar", "Damson", "", ""]
CITIES = pd.DataFrame(
    {
        "id": list("ABCDxy"),
        "name": NAMES,
        "lon": [30, 30.3, 30.3, 30.5, 30.1, 30.2],
        "lat": [0, 0, 0.2, 0.2, 0.07, 0.14],
        "population": [5e5, 3e5, 1.6e5, 4e4, 0, 0],
        "gdp": [10_000, 3000, 800, 100, 0, 0],
    }
)
LINKS = pd.DataFrame({"from": list("ABAxyC"), "to": list("BCxyCD"), "km": [40, 30, 15, 15, 15, 25]})
SETTINGS = (
    'costs = "money"\nmoney = "millions of US dollars"\nmoney_unit = 1e6\ntitle = "The valley"'
)


@pytest.mark.parametrize(
    ("value", "label", "text"),
    [
        (9910, "millions of US dollars", "$9.91 billion"),
        (-0.0123, "EUR million", "minus €12,300"),
        (999.9, "thousands of Kenyan shillings", "1 million Kenyan shillings"),
        (12, "100 million yuan", "12 (100 million yuan)"),
        (12, "USD m", "12 (USD m)"),
        (1234.5, "", "1,230"),
    ],
)
def test_money_is_written_with_its_unit(value, label, text):
    assert money_text(value, label) == text


def test_fragments_join_into_stretches_between_towns():
    table = whole_stretches(
        CITIES, LINKS.assign(type="regular", value=[1, 0, 5, 8, 5, 6]), "value", 9
    )
    assert list(table["road"]) == ["Alder – Cedar", "Cedar – Damson", "Alder – Birch"]
    assert table.loc[0, ["km", "value", "peak"]].tolist() == pytest.approx([45, 6, 8])


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Fifteen projects, of which the dearest has the highest NPV and nearly the lowest ratio."""
    (folder := tmp_path_factory.mktemp("case")).joinpath("case.toml").write_text(SETTINGS)
    small = pd.DataFrame({"project": [f"Patch {n}" for n in range(13)], "from": "C", "to": "D"})
    small = small.assign(speed=61 + np.arange(13), cost=0.5, alternative="patch")
    large = {"project": ["Highway", "Folly"], "from": "A", "to": ["C", "B"], "speed": [110, 61]}
    rows = pd.concat([small, pd.DataFrame(large | {"cost": [60, 900]})]).assign(action="upgrade")
    counts = {"from": list("AAxyC"), "to": list("BxyCD"), "vehicles": [9e3, *[12e3] * 3, 9e3]}
    tables = {"cities": CITIES, "links": LINKS, "observed_traffic": pd.DataFrame(counts)}
    return {"folder": folder, **tables}, rows.assign(cost=rows["cost"].mask(rows["cost"] < 1, 0.3))


@pytest.fixture(scope="module")
def appraisal(case):
    with pytest.warns(ModelWarning, match="10 times its cost"):
        return transport.appraise(**case[0], projects=case[1], draws=500)


@pytest.mark.slow
def test_towns_and_fifths_share_out_the_users_gains(appraisal):
    row, towns = (
        appraisal.projects.loc["Highway"],
        appraisal.by_town().query("project == 'Highway'"),
    )
    whole = row[["yearly_gain", "passenger_gain", "local_gain"]].sum()
    assert towns["yearly_gain"].sum() == pytest.approx(whole, rel=0.02)
    assert towns["yearly_gain"].is_monotonic_decreasing
    gain = towns.set_index("id")["yearly_gain"].reindex(list("ABCD"), fill_value=0)
    # Damson and Cedar are the poorest fifth, and Alder is the richest half.
    expected = [gain["C"] + gain["D"], gain["B"] * 2 / 3, gain["B"] / 3 + gain["A"] / 5]
    fifths = appraisal.by_income().query("project == 'Highway'")
    np.testing.assert_allclose(fifths["yearly_gain"], [*expected, *[gain["A"] * 2 / 5] * 2])
    assert fifths["share_of_income"].iloc[0] == pytest.approx(900 / 13_900)


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    names = "chromium", "chromium-browser", "google-chrome"
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )

        def opened(markup, width=1100, media="screen"):
            size = {"width": width, "height": 900}
            page = browser.new_context(offline=True, viewport=size).new_page()
            page.on("pageerror", lambda error: pytest.fail(str(error)))
            page.set_content(markup)
            page.emulate_media(media=media)
            return page

        yield opened


def first_screen(page):
    return page.inner_text("body").partition(page.inner_text("nav"))[0]


def hover(page, lat, lon):
    page.locator(".view").scroll_into_view_if_needed()
    at = page.evaluate(
        "at => document.querySelector('.atlas').map.latLngToContainerPoint(at)", [lat, lon]
    )
    page.locator(".view").hover(position={"x": at["x"], "y": at["y"]})
    return page.inner_text(".hover")


@pytest.mark.slow
def test_the_first_screen_is_in_a_readers_words_and_has_the_best_project(show, appraisal):
    page = show(appraisal.to_html())
    text = first_screen(page)
    assert page.inner_text("h1") == page.title() == "Road project appraisal: The valley"
    assert re.search(r"Net present value \$[\d.]+ million", text) and "No growth is assumed" in text
    assert not re.search(r"--[a-z]|[a-z]Warning|`", text) and "10 times its cost" in text
    assert not re.search("a period|log cost", page.inner_text("body"))
    assert appraisal.projects.index.get_loc(best := appraisal.projects["npv"].idxmax()) >= 12
    assert best in page.locator(".verdict > b").all_inner_texts()
    page.select_option("[name=project]", label=best)
    page.select_option("[name=layer]", label="Who gains")
    assert "yearly gain a head" in page.inner_text(".live .legend")
    assert "Alder – Cedar" in page.inner_text("section:has-text('Most valuable roads')")
    warning = "ModelWarning: It is rough. Use --precision 64."
    assert "It is rough.</p>" in render_page("", [], warnings=[warning])
    assert first_screen(show(simulated_example(appraisal).to_html())).count("simulated") == 2


@pytest.mark.slow
def test_the_map_labels_ends_spares_dots_and_follows_the_project(show, appraisal):
    page = show(appraisal.to_html())
    page.select_option("[name=project]", label="Highway")
    page.select_option("[name=layer]", label="Who gains")
    assert sorted(page.locator(".town.end").all_inner_texts()) == ["Alder", "Cedar"]
    hover(page, 0, 30)
    view = page.locator(".view").bounding_box()
    for place in CITIES[["lat", "lon"]].head(4).to_numpy().tolist():
        at = page.evaluate(
            "at => document.querySelector('.atlas').map.latLngToContainerPoint(at)", place
        )
        for box in (label.bounding_box() for label in page.locator(".town").all()):
            x, y = view["x"] + at["x"] - box["x"], view["y"] + at["y"] - box["y"]
            assert not (-3 < x < box["width"] + 3 and -3 < y < box["height"] + 3)
    change = appraisal.traffic_changes.query("project == 'Highway' and `from` == 'x'").iloc[0]
    rise = re.search(r"Change in traffic: \+([\d.]+)% \(\+.* cars a day", hover(page, 0.105, 30.15))
    assert float(rise[1]) == pytest.approx(100 * (change["after"] / change["before"] - 1), rel=0.02)
    highlight = page.locator(".leaflet-overlay-pane svg path")
    assert highlight.get_attribute("d") != "M0 0"
    page.evaluate(
        "document.querySelector('.atlas').map.setView([0, 30], 14, {animate: false}) && 0"
    )
    page.select_option("[name=project]", label="Patch 12")
    assert page.evaluate("document.querySelector('.atlas').map.getBounds().contains([0.2, 30.5])")
    assert highlight.get_attribute("d") == "M0 0" and page.inner_text(".hover") == ""


@pytest.mark.slow
def test_print_and_a_phone_lose_nothing(show, appraisal):
    wide = pd.DataFrame(
        {f"column {n}": [1_234_567.0] for n in range(20)}, pd.Index(["a"], name="x")
    )
    page = show(render_page("", [Section("Wide", table=wide)]), 700, "print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert all(name in page.inner_text("body") for name in wide)

    page = show(appraisal.to_html(), 700, "print")
    frame = page.locator(".still svg").bounding_box()
    for box in (label.bounding_box() for label in page.locator(".still text").all()):
        assert frame["x"] <= box["x"] and box["x"] + box["width"] <= frame["x"] + frame["width"]
    colours = page.eval_on_selector_all(
        ".still [stroke-width='100']", "x => x.map(y => y.outerHTML)"
    )
    assert len({re.search('stroke="(.*?)"', path)[1] for path in colours}) > 5
    assert "Highway" in page.inner_text(".still .legend")

    page = show(appraisal.to_html(), 380)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    heights = "x => x.map(y => y.getBoundingClientRect().height)"
    assert min(page.eval_on_selector_all("section > .figure text", heights)) >= 9
    hidden = "x => x.filter(y => y.scrollWidth > y.clientWidth + 1).map(y => y.innerText)"
    assert page.eval_on_selector_all(".cue + .table", hidden) and page.is_visible(".cue + .table")
    assert page.eval_on_selector_all(".table:not(.cue + .table)", hidden) == []


@pytest.mark.slow
def test_a_design_shows_all_its_roads_its_caveats_and_what_it_rejected(show, case):
    with pytest.warns(ModelWarning):
        plan = transport.design(**case[0], candidates=case[1].tail(4), budget=100)
    page = show(plan.to_html())
    assert set(plan.chosen) == {"Highway", "Patch 12"}
    assert "of a budget of $100 million" in (text := first_screen(page)) and "US defaults" in text
    assert page.locator("[name=project] option").first.inner_text() == "All chosen roads"
    users = sum(plan.gains[line] for line in ("yearly_gain", "passenger_gain", "local_gain"))
    assert plan.town_gains.sum() == pytest.approx(users, rel=0.02)
    assert "yearly gain a head" in page.inner_text(".live .legend")
    reasons = page.inner_text("section:has-text('Not chosen, and why')")
    assert "Its alternative, Patch 12, was chosen" in reasons and "the whole budget" in reasons


@pytest.mark.slow
def test_an_assignment_breaks_at_capacity_and_lists_every_overloaded_road(show):
    count = 30
    nodes = {"id": range(count), "lon": 30 + np.arange(count) / 10, "lat": 0, "population": 1}
    links = pd.DataFrame({"from": range(count - 1), "to": range(1, count), "km": 12})
    links["capacity"] = np.linspace(200, 1150, count - 1)
    trips = pd.DataFrame({"from": [0], "to": count - 1, "trips": 1000})
    page = show(transport.assign(cities=pd.DataFrame(nodes), links=links, trips=trips).to_html())
    rows = page.locator("section:has-text('Roads over capacity') tr").count() - 1
    assert rows == (links["capacity"] < 1000).sum() > 15
    page.select_option("[name=layer]", label="Congestion")
    assert {"80% to 100%", "100% to 125%"} <= set(
        page.locator(".live .legend span").all_inner_texts()
    )
