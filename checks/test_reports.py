"""Each job's report in a real browser. With SCREENSHOTS set to a folder, it saves what it sees."""

import itertools
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import pandapower
import pytest
from playwright.sync_api import sync_playwright

from checks.conftest import TOKEN, output
from tests.support.command import COMMAND, run

HOSTILE = "<img src=x onerror=alert(1)></script><b>"
CHARTS = {
    "flow": {"Network", "Voltage profile", "Most loaded branches"},
    "reliability": {"Hours without supply"},
    "reconfigure": {
        "Now",
        "Recommended",
        "Voltage profile",
        "Pareto front",
        "Its topology",
        "Convergence",
    },
    "restore": {"Before the outage", "Recommended", "Voltage profile"},
    "layout": {"Map", "Convergence"},
    "plan": {"Feeders", "Map", "Voltage profile", "Convergence"},
    "size": {"Now", "Recommended", "Voltage profile", "Convergence"},
    "schedule": {"Jobs by day", "Crews", "Convergence"},
    "outages": {"Jobs by day", "Crews", "Where the work is"},
}
# For each job: its example, flags that no answer can meet, and what the page must then name.
FAILURES = {
    "flow": ("flow", "--vmin 0.99", "(limit 0.99)"),
    "reconfigure": ("reconfigure", "--vmin 0.999 --price 0.1", "The present state also breaks"),
    "restore": ("restore", "--vmin 0.995 --strict-limits", "(limit 0.995)"),
    "layout": ("layout", "--max-feeders 1 --time-limit 2", "capacity"),
    "plan": ("plan", "--vmin 0.9999 --time-limit 2", "(limit 0.9999)"),
    "size": ("size", "--vmin 0.999", "As it is, the network also breaks"),
    "schedule": ("outages", "--vmin 0.999 --time-limit 2", "condition"),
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
        done = run(*arguments, "--out", tmp_path / "out", *connection, timeout=600)
        assert done.returncode in (0, 3), done.stderr  # the page of a failed answer is written too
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
    assert not page.locator("body.failed").count()
    for heading in ("inputs", "limits", "assumptions"):
        assert page.locator(f"#{heading} dd").count()
    signed = page.locator(".signatures").bounding_box()["y"]
    for statistics in page.locator("#search, figure:has-text('Convergence')").all():
        assert statistics.bounding_box()["y"] > signed
    assert set(page.locator("figure h2").all_inner_texts()) >= CHARTS[name]
    for figure in page.locator("figure").all():
        assert figure.locator(".trace path").count()


def assert_looks_failed(page, named):
    """The stamp and the frame must say so on paper too, where there may be no colour."""
    page.emulate_media(media="print")
    assert page.inner_text(".stamp").startswith("FAILED")
    frame = page.locator("header").evaluate("header => getComputedStyle(header).borderTopStyle")
    assert frame == "double"
    assert named in page.inner_text("header")
    for claim in ("recommended", "approved by", "to save"):
        assert claim not in page.inner_text("body").lower()


@pytest.mark.parametrize("job", FAILURES)
def test_a_failed_answer_looks_failed(report, tmp_path, job):
    name, flags, named = FAILURES[job]
    assert_looks_failed(report(*example(name, tmp_path / name), *flags.split()), named)


def test_a_failed_audit_and_a_failed_check_look_failed(report, tmp_path):
    example("restore", tmp_path / "case")
    flags = "--every-fault --vmin 0.97 --strict-limits --max-switching 2"
    page = report("restore", tmp_path / "case", *flags.split())
    assert_looks_failed(page, "of 19 faults")
    buses = tmp_path / "case/buses.csv"
    buses.write_text(buses.read_text().replace("n2,10,320", "n2,10,320000"))
    assert_looks_failed(report("check", tmp_path / "case"), "no power flow solution")


def test_a_schedule_that_fails_its_check_looks_failed(report, tmp_path):
    arguments = example("outages", tmp_path / "case")
    _header, *jobs = (tmp_path / "case/jobs.csv").read_text().splitlines()
    starts = tmp_path / "starts.csv"
    starts.write_text("job,start_day\n" + "".join(f"{job.split(',')[0]},1\n" for job in jobs))
    assert_looks_failed(report(*arguments, "--check", starts), "cannot stand")


def test_load_left_dark_is_a_caution(report, tmp_path):
    page = report(*example("restore", tmp_path / "case"), "--max-switching", "0")
    assert page.inner_text(".stamp") == "CAUTION: LOAD STAYS DARK"


def test_a_map_names_every_switch_to_operate_and_no_label_hides_another(report, tmp_path):
    page = report(*example("oberrhein", tmp_path / "case"))
    steps = json.loads((tmp_path / "out/result.json").read_text())["switching"]
    labels = page.locator("figure:has-text('Fed another way') .annotation-text")
    named = {text.split()[-1] for text in labels.all_text_contents()}
    assert named == {step["id"].removeprefix("switch:") for step in steps}
    for one, other in itertools.combinations([label.bounding_box() for label in labels.all()], 2):
        assert any(
            one[start] + one[size] <= other[start] or other[start] + other[size] <= one[start]
            for start, size in (("x", "width"), ("y", "height"))
        )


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
    page.locator(".plot >> nth=0").scroll_into_view_if_needed()
    area = page.locator(".nsewdrag >> nth=0").bounding_box()
    page.mouse.move(area["x"] + area["width"] * 0.4, area["y"] + area["height"] * 0.4)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] * 0.6, area["y"] + area["height"] * 0.6, steps=4)
    page.mouse.up()
    page.wait_for_function("!document.querySelector('.plot').layout.xaxis.autorange")


def test_a_restorations_sheet_prints_on_one_page(report, tmp_path):
    import pandapower
    import pandapower.networks

    pandapower.to_json(pandapower.networks.mv_oberrhein(), str(tmp_path / "net.json"))
    page = report("restore", tmp_path / "net.json", "--fault", "line:70")
    page.goto((tmp_path / "out/sheet.html").as_uri())
    assert page.locator("table").count() == 3
    printed = page.pdf(prefer_css_page_size=True)
    assert len(re.findall(rb"/Type\s*/Page\b", printed)) == 1
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, "sheet.png"), full_page=True)
