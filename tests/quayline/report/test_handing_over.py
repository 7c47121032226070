"""A run's page and workbook: their totals, their currency and payers, and what they admit."""

import base64
import html
import re
import xml.etree.ElementTree as ET

import openpyxl
import pytest

import quayline
from quayline.results.headline import who_pays
from tests.support import remade

SINES = """base = "hub"
title = "=1+1"
duration_h = 120
currency = "EUR"
teu_per_container = 2
payers = { terminals = "Port Authority" }
[costs]
vessel_usd_per_day = 20_000  # a broker's list, 2025
[[changes]]
name = "Too late"
at_h = 500
payer = "Port Authority"
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handed")
    (folder / "sines.toml").write_text(SINES)
    keys = {"run.in_process": True, "trucks.fleet": 130}
    return quayline.run(folder / "sines.toml", out=folder / "run", set=keys)


def text_of(page):
    return html.unescape(re.sub(r"<style.*?</style>|<.*?>", " ", page, flags=re.S))


def test_every_total_equals_its_parts_and_the_workbooks(run):
    page, book = run.report.read_text("utf-8"), openpyxl.load_workbook(run.folder / "results.xlsx")
    table = re.search(r"Who pays, in EUR.*?<tbody>(.*?)</tbody>", page, re.S)[1]
    rows = [re.findall(r"<td.*?>(.*?)</td>", row) for row in table.strip().splitlines()]
    *parts, total = [[float(x.replace(",", "").replace("−", "-")) for x in row[1:]] for row in rows]
    assert list(map(sum, zip(*parts, strict=True))) == pytest.approx(total, abs=len(parts))
    stated = [run.kpis["cost_usd"], run.summary.effect.extra_kpis["cost_usd"]]
    assert total == pytest.approx(stated, abs=2)
    assert list(book["Costs by payer"].values)[-1][1:] == pytest.approx(stated, abs=2)
    results = {row[1]: row for row in book["Results"].values}
    header, *days = book["Days"].values
    moves = sum(day[header.index("crane_moves")] for day in days)
    assert results["crane_moves"][2] == moves and results["crane_moves"][4] == 2 * moves


def test_small_payers_are_not_left_out_of_a_sentence():
    said = who_pays({"Truckers": 1000, "Others": 10, "Terminals": 5, "Ministry": -300}, str)
    assert said == "truckers (1000) and the rest (15), less a gain to Ministry (300)"


def test_the_page_has_the_scenarios_currency_payers_and_disruption(run):
    page = run.report.read_text("utf-8")
    text = text_of(page)
    assert "$" not in text and "€" in text and "Port Authority" in text and " TEU)" in text
    assert "Quay closure: Deep-sea quay, from day 3, 06:00 for 3 days." in text
    assert "Low water" not in text and "An invented hub" not in text  # both are of the long run
    assert "The measure Too late was not taken" in text
    assert remade(run.folder) == page


def test_every_input_has_its_source_or_is_assumed_and_text_stays_text(run):
    book = openpyxl.load_workbook(run.folder / "results.xlsx")
    assert (book["Summary"]["B2"].value, book["Summary"]["B2"].data_type) == ("=1+1", "s")
    inputs = {row[0]: row[1:] for row in book["Inputs"].values}
    assert inputs["costs.vessel_usd_per_day"] == (
        *(20_000, "€ per day", "sines.toml", "a broker's list, 2025"),
    )
    assert inputs["trucks.fleet"][2:] == ("the command", "assumed")
    assert inputs["quays.Feeder quay.cranes"][2:] == ("hub", "assumed")
    assert inputs["terminal.gap_m"][2:] == ("Quayline's default", "assumed")
    assert all(row[-1] for row in inputs.values())


def test_a_fork_says_that_it_is_one_and_keeps_its_sources(run, tmp_path):
    fork = quayline.resume(run.folder, at_h=100, out=tmp_path / "fork")
    assert "This run is a fork of run, from hour 100." in fork.report.read_text("utf-8")
    rows = openpyxl.load_workbook(fork.folder / "results.xlsx")["Inputs"].values
    assert "a broker's list, 2025" in {row[-1] for row in rows}


def test_on_a_phone_every_chart_is_whole(run, browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(run.report.as_uri())
    edges = page.eval_on_selector_all("svg", "all => all.map(s => s.getBoundingClientRect().right)")
    assert edges and max(edges) <= 390 == page.evaluate("document.documentElement.scrollWidth")
    page.close()


def test_on_a_phone_charts_are_drawn_again_with_text_that_can_be_read(run, browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(run.report.as_uri())
    for chart in page.locator("svg").all():
        picture, box = chart.locator(".narrow"), chart.bounding_box()
        assert not chart.locator(".wide").is_visible()
        assert picture.bounding_box() == pytest.approx(box, abs=1)
        drawing = ET.fromstring(base64.b64decode(picture.get_attribute("href").partition(",")[2]))
        width, height = map(float, drawing.get("viewBox").split()[2:])
        assert 9 * box["width"] / width > 8.5  # pixels, for text of 9 points
        texts = list(drawing.iterfind(".//{*}text[@x]"))
        assert texts
        assert all(
            0 <= float(t.get("x")) <= width and 0 <= float(t.get("y")) <= height for t in texts
        )
    page.emulate_media(media="print")
    assert page.locator("svg .wide").first.is_visible()
    page.close()
