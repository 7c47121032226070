"""Hazards and investments, in a port whose loss is worked out by hand."""

import json
import re

import openpyxl
import pytest

import quayline
from quayline.experiments.study.hazards import bad_years_usd
from tests.support import cli, remade

# One ship would moor at 11 h. The storm holds it until 59 h, at $1,000 an hour.
PORT = """duration_h = 168
vessels = [{ name = "A", length_m = 200, arrival_h = 10, moves = 100, home_quay = "Q" }]
quays = [{ name = "Q", length_m = 300, cranes = 3 }]
[terminal]
period_s = 3600
[costs]
period_s = 3600
vessel_usd_per_day = 24_000
cargo_usd_per_box_day = 0
empty_usd_per_box_day = 0
[[hazards]]
name = "Storm"
per_year = 0.5
disruptions = [{ kind = "channel_closure", from_h = 10, to_h = 59 }]
"""
USELESS = """[[countermeasures]]
name = "Useless"
setup_usd = 100_000
usd_per_year = 1_000
life_years = 10
set = { "quays.Q.length_m" = "+10%" }
"""
HALVES = """[[countermeasures]]
name = "Breakwater"
setup_usd = 50_000
life_years = 20
set = { "hazards.Storm.disruptions.1.to_h" = 35 }
"""
TEN_YEARS, TWENTY_YEARS = 7.721735, 12.462210  # annuities at 5%, from a table


def studied(folder, text, **keys):
    folder.mkdir(exist_ok=True)
    (folder / "port.toml").write_text(text)
    return quayline.study(folder / "port.toml", out=folder / "out", seeds=2, set=keys)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return studied(tmp_path_factory.mktemp("hazards"), PORT + USELESS + HALVES)


def test_a_useless_investment_loses_its_price_and_its_discounted_upkeep(result):
    plan = json.loads((result.folder / "study.json").read_text())["plans"]["Useless"]
    assert plan["npv_usd"]["mean"] == pytest.approx(-100_000 - 1_000 * TEN_YEARS, abs=1)
    assert plan["annual_loss_usd"]["mean"] == pytest.approx(0.5 * 48_000)
    assert plan["yearly"]["pays_from_per_year"] == {"Storm": None}


def test_one_that_halves_the_loss_pays_at_the_frequency_that_arithmetic_gives(result):
    plan = result.plans["Breakwater"]
    assert plan.npv_usd.mean == pytest.approx(12_000 * TWENTY_YEARS - 50_000, abs=1)
    needed = 50_000 / TWENTY_YEARS / 24_000
    assert plan.yearly.pays_from_per_year["Storm"] == pytest.approx(needed, rel=1e-4)
    assert result.best.measures == ["Breakwater"] and result.best.plan.seeds == [3, 4]
    both = plan.npv_usd.mean + result.plans["Useless"].npv_usd.mean
    assert result.plans["All together"].npv_usd.mean == pytest.approx(both, abs=1)


def test_twice_as_often_doubles_the_loss_and_a_budget_binds(tmp_path, result):
    keys = {"hazards.Storm.per_year": 1, "study.budget_usd": 49_000}
    twice = studied(tmp_path, PORT + HALVES, **keys)
    once = result.plans["No countermeasure"].annual_loss_usd.mean
    assert twice.plans["No countermeasure"].annual_loss_usd.mean == 2 * once == 48_000
    assert twice.best.measures == []


def test_lengths_are_equally_likely_and_an_ordered_measure_is_paid_in_each_event(tmp_path):
    ordered = '[[countermeasures]]\nname = "Tugs"\nsetup_usd = 1_000\nuse = { berth = "search" }'
    found = studied(tmp_path, f"{PORT}lengths_h = [50, 194]\nlength_share = 0.5\n{ordered}")
    assert found.plans["No countermeasure"].annual_loss_usd.mean == 0.5 * 60_000
    assert found.plans["Tugs"].npv_usd.mean == pytest.approx(-500 * TEN_YEARS, abs=1)


def test_a_hazard_that_never_comes_has_the_same_break_even(tmp_path):
    found = studied(tmp_path, PORT + HALVES, **{"hazards.Storm.per_year": 0})
    plan = found.plans["Breakwater"]
    assert plan.npv_usd.mean == -50_000
    needed = 50_000 / TWENTY_YEARS / 24_000
    assert plan.yearly.pays_from_per_year["Storm"] == pytest.approx(needed, rel=1e-4)
    assert "All together" not in found.report.read_text("utf-8")


def test_an_ordered_measure_that_gains_in_each_event_pays_at_any_frequency(tmp_path):
    fast = '[[countermeasures]]\nname = "Fast"\nset = { "terminal.crane_moves_per_h" = "+100%" }'
    keys = {"hazards.Storm.per_year": 50, "vessels.1.moves": 1000}
    found = studied(tmp_path, f"{PORT}{fast}", **keys)
    assert found.plans["Fast"].npv_usd.mean > 0
    assert found.plans["Fast"].yearly.pays_from_per_year == {"Storm": 0}
    assert "Events that overlap cost more" in found.report.read_text("utf-8")


def test_bad_years_follow_from_poissons_table():
    # At 0.5 a year, at most one comes in 91.0% of years, two in 98.6%, and three in 99.8%.
    assert bad_years_usd([(0.5, 100)]) == (100, 300)
    assert bad_years_usd([(0.05, 100)]) == (0, 100)


def test_the_page_and_the_workbook_agree_and_are_made_again(result):
    page = result.report.read_text("utf-8")
    assert "Storm, 0.5 times a year: Channel closure" in page and "once in 5.98 years" in page
    assert remade(result.folder) == page
    book = openpyxl.load_workbook(result.folder / "results.xlsx")
    assert book.sheetnames == ["Summary", "Results", "Days", "Costs by payer", "Inputs"]
    *parts, total = list(book["Costs by payer"].values)[1:]
    assert total[1] == sum(row[1] for row in parts) == 24_000
    assert re.search(r"Total</td><td[^>]*>\$24,000", page)


def test_against_one_disruption_an_investment_is_charged_for_those_days_alone(tmp_path):
    storm = [{"kind": "channel_closure", "from_h": 11, "to_h": 59}]
    found = studied(tmp_path, PORT + USELESS, hazards=[], disruptions=storm)
    years = found.findings.horizon_h / 24 / 365.25
    assert found.plans["Useless"].price_usd == pytest.approx(years * (1e5 / TEN_YEARS + 1e3), abs=1)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ('"channel_closure"', '"quay_closure", quay = "X"', "hazards.1.disruptions.1: there is no"),
        ("per_year = 0.5", "per_year = 300", "days a year"),
        ("life_years = 10\n", "", "Add life_years"),
        ("quays.Q.length_m", "quais.Q.length_m", 'countermeasure "Useless"'),
        ('"+10%"', "100", 'countermeasure "Useless"'),
    ],
)
def test_a_bad_hazard_or_investment_is_refused_before_anything_starts(tmp_path, old, new, says):
    (tmp_path / "port.toml").write_text((PORT + USELESS).replace(old, new))
    done = cli("study", "port.toml", "--out", "out", cwd=tmp_path)
    assert done.returncode == 2 and says in done.stderr and not (tmp_path / "out").exists()
