"""Each job's report in a real browser. With SCREENSHOTS set to a folder, it saves what it sees."""

import os
import shlex
import shutil
from pathlib import Path

import pandapower
import pytest
from playwright.sync_api import sync_playwright

from checks.conftest import TOKEN, output
from tests.support.command import COMMAND

HOSTILE = "<img src=x onerror=alert(1)></script><b>"
CHARTS = {
    "flow": {"Network", "Voltage profile"},
    "reliability": {"Hours without supply"},
    "reconfigure": {
        "Now",
        "Recommended",
        "Voltage profile",
        "Pareto front",
        "Its topology",
        "Convergence",
    },
    "restore": {"Now", "Recommended", "Voltage profile"},
    "layout": {"Map", "Convergence"},
    "plan": {"Map", "Voltage profile", "Convergence"},
    "size": {"Map", "Voltage profile", "Convergence"},
    "schedule": {"Jobs by day", "Crews", "Convergence"},
    "outages": {"Jobs by day", "Crews"},
}


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def report(browser, server, tmp_path, request):
    """A function that runs a command and opens its report.

    The page must load nothing from a network, raise no error and open no dialog.
    """
    trouble = []

    def note_request(page_request):
        if not page_request.url.startswith(("file:", "data:")):
            trouble.append(page_request.url)

    def note_console(message):
        if message.type == "error":
            trouble.append(message.text)

    page = browser.new_page(viewport={"width": 1200, "height": 900})
    page.on("request", note_request)
    page.on("console", note_console)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    (tmp_path / "token").write_text(TOKEN)
    connection = ["--server", server.address, "--token-file", tmp_path / "token"]

    def open_report(*arguments):
        output(*COMMAND, *arguments, "--out", tmp_path / "out", *connection)
        page.goto((tmp_path / "out/report.html").as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)
        return page

    yield open_report
    page.close()
    assert not trouble


def example(name, folder):
    """Write an example, and return the arguments that run it, without its --out."""
    _program, *arguments, _flag, _out = shlex.split(output(*COMMAND, "example", name, folder))
    return arguments


@pytest.mark.parametrize("name", CHARTS)
def test_each_report_leads_with_its_answer_and_draws_its_charts(report, tmp_path, name):
    page = report(*example(name, tmp_path / name))
    assert any(char.isdigit() for char in page.inner_text("header p >> nth=0"))
    assert set(page.locator("figure h2").all_inner_texts()) >= CHARTS[name]
    for figure in page.locator("figure").all():
        assert figure.locator(".trace path").count()


def test_a_point_on_the_front_shows_its_topology(report, tmp_path):
    page = report(*example("reconfigure", tmp_path / "case"))
    front = page.locator("figure", has_text="Pareto front")
    caption = page.locator("figure:has-text('Its topology') figcaption")
    seen = set()
    for point in front.locator(".trace >> nth=0").locator(".point").all():
        point.hover(force=True)
        page.wait_for_timeout(300)
        seen.add(caption.inner_text())
    assert len(seen) > 1
    assert page.pdf().startswith(b"%PDF")


def test_names_stay_text(report, tmp_path):
    arguments = example("schedule", tmp_path / "case")
    jobs = tmp_path / "case/jobs.csv"
    jobs.write_text(jobs.read_text().replace("\n1,", f"\n{HOSTILE},"))
    rules = tmp_path / "case/rules.csv"
    rules.write_text("rule,first,second\n")
    page = report(*arguments)
    assert HOSTILE in page.inner_text("body")
    assert not page.locator("img, b").count()
    assert HOSTILE[:20] in page.locator(".ytick").all_text_contents()


def test_three_thousand_buses_can_be_zoomed_into(report):
    page = report("flow", Path(pandapower.__file__).parent / "networks/lv_schutterwald.json")
    buses = page.locator("figure >> nth=0").locator(".point")
    assert buses.count() > 2940
    area = page.locator(".nsewdrag >> nth=0").bounding_box()
    page.mouse.move(area["x"] + area["width"] * 0.4, area["y"] + area["height"] * 0.4)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] * 0.6, area["y"] + area["height"] * 0.6, steps=4)
    page.mouse.up()
    page.wait_for_function("!document.querySelector('.plot').layout.xaxis.autorange")
