"""The report in a real browser, with the network off."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from infrajax import transport

pytestmark = pytest.mark.slow

MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def report(closed_case, tmp_path_factory):
    cities = closed_case["cities"].assign(name=lambda rows: MARKUP + rows["id"].astype(str))
    projects = closed_case["projects"].assign(project=lambda rows: MARKUP + rows["project"])
    result = transport.appraise(**closed_case | {"cities": cities, "projects": projects})
    result.write(folder := tmp_path_factory.mktemp("report"))
    return result, (folder / "report.html").as_uri()


def test_the_map_switches_and_hovers_with_no_error_and_no_markup(browser, report):
    (result, address), faults = report, []
    page = browser.new_context(offline=True).new_page()
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url == address or faults.append(request.url))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.goto(address)
    view = page.locator(".view")
    view.scroll_into_view_if_needed()
    assert view.is_visible() and not page.locator(".still").is_visible()

    def picture():
        page.evaluate(
            "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )
        return page.evaluate("document.querySelector('.view canvas').toDataURL()")

    pictures = {picture()}
    layers = page.locator("[name=layer] option").all_inner_texts()
    assert {"Traffic", "Change in traffic", "Who gains", "Value of each link"} <= set(layers)
    for layer in layers[1:]:
        page.select_option("[name=layer]", label=layer)
        pictures.add(picture())
    page.select_option("[name=project]", label=result.projects.index[1])
    assert len(pictures | {picture()}) == len(layers) + 1

    link, cities = result.links.nlargest(1, "shipment_share").iloc[0], result.cities.set_index("id")
    middle = cities.loc[[link["from"], link["to"]], ["lat", "lon"]].mean().tolist()
    at = page.evaluate(
        "at => document.querySelector('.atlas').map.latLngToContainerPoint(at)", middle
    )
    view.hover(position={"x": at["x"], "y": at["y"]})
    text = page.locator(".hover").inner_text()
    assert f"{MARKUP}{link['from']} – {MARKUP}{link['to']}" in text
    assert f"Traffic: {100 * link['shipment_share']:.3g}%" in text
    page.evaluate("document.querySelector('.atlas').map.setZoom(3, {animate: false}) && 0")
    page.click("[name=near]")
    assert page.evaluate("document.querySelector('.atlas').map.getZoom()") > 3
    assert faults == [] and page.locator("img").count() == 0


def test_without_scripts_and_in_print_the_map_is_a_picture(browser, report):
    for scripts, media in ((False, "screen"), (True, "print")):
        size = {"width": 380, "height": 700}
        page = browser.new_context(
            offline=True, java_script_enabled=scripts, viewport=size
        ).new_page()
        page.goto(report[1])
        page.emulate_media(media=media)
        assert page.locator(".still svg").is_visible() and not page.locator(".view").is_visible()
        assert page.locator(".answer").first.bounding_box()["y"] < 150
