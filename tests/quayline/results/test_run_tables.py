"""The tables of a run, and their declared columns."""

import csv

import pytest

import quayline
from quayline.execution.run_folder import rebuild_report
from quayline.results.tables.files import TABLES, ensure_tables, read_frame
from quayline.results.tables.table import Column, ResultTable
from tests.support import SMALL, table


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    keys = {"run.in_process": True, "run.report": False, "traffic.engine": "metanet"}
    return quayline.run(SMALL, out=tmp_path_factory.mktemp("tables") / "out", set=keys)


def test_every_table_is_in_the_catalog_and_describes_each_column():
    assert set(TABLES) == set(ResultTable.__subclasses__())
    for own in TABLES:
        assert own.__doc__, own.name
        for name, column in own.row.columns().items():
            assert isinstance(column, Column), name
            assert column.meaning, name


def test_a_run_with_no_outside_controller_has_every_table_that_it_has_rows_for(result):
    without_rows = {"requests", "episodes", "cargo", "network", "field_commands"}
    assert set(result.tables) == {own.name for own in TABLES} - without_rows


def test_the_rows_hold_what_the_scenario_gave(result):
    vessels = result.tables["vessels"].set_index("vessel")
    assert list(vessels.index) == ["Alpha", "Bravo", "Charlie"]
    alpha = vessels.loc["Alpha"]
    assert (alpha.status, alpha.quay, alpha.position_m) == ("at berth", "East", 0)
    assert (alpha.arrival_h, alpha.start_h) == (6 - 20, 6 - 10)
    fleet = result.tables["fleet"]
    assert set(fleet.idle + fleet.to_port + fleet.at_terminal + fleet.from_port) == {40}


def test_each_cost_has_its_payer(result):
    costs = result.tables["costs"]
    payers = dict(zip(costs["item"], costs["payer"], strict=True))
    assert payers["Vessels at anchor"] == "Shipping lines"
    assert payers["Backlog: truck work"] == "Truckers"


def test_a_table_of_costs_with_no_payer_still_opens_and_reports(tmp_path):
    keys = {"run.in_process": True, "run.report": False, "roles": ["traffic", "costs"]}
    old = quayline.run(SMALL, out=tmp_path / "old", set=keys | {"traffic.engine": "metanet"})
    assert "payer" in old.tables["costs"]
    rows, columns = table(old.folder, "costs"), ["item", "time_s", "cost_usd", "co2_t", "nox_t"]
    with (old.folder / "tables/costs.csv").open("w", newline="") as file:
        csv.writer(file).writerows([columns, *([row[name] for name in columns] for row in rows)])
    assert list(quayline.open_run(old.folder).tables["costs"]) == columns
    assert "Freeway traffic" in rebuild_report(old.folder).report.read_text("utf-8")


def test_a_column_that_is_declared_as_text_is_read_as_text(tmp_path):
    path = tmp_path / "costs.csv"
    path.write_text("item,time_s\n007,60\n")
    assert read_frame(path).to_dict("records") == [{"item": "007", "time_s": 60}]


SLOW = """
import time
from pathlib import Path
from quayline import FreewayCommand

class Slow:
    def decide(self, state):
        if state.time_s % 300 == 0:
            time.sleep(0.3)
            if list(Path(__file__).parent.rglob(".tables.part/detectors.csv")):
                Path(__file__).with_name("begun").touch()
        return FreewayCommand()
"""


def test_tables_that_are_begun_during_slow_steps_equal_those_made_afterwards(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    use, keys = {"freeway": f"{tmp_path}/slow.py:Slow"}, {"traffic.engine": "metanet"}
    run = quayline.run(SMALL, out=tmp_path / "run", use=use, set=keys | {"duration_h": 0.3})
    assert list(tmp_path.rglob("begun"))
    early = (run.folder / "tables").rename(tmp_path / "early")
    later = ensure_tables(run.folder)
    assert {p.name: p.read_bytes() for p in early.iterdir()} == {
        p.name: p.read_bytes() for p in later.iterdir()
    }
