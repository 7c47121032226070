"""quayline forecast: what it takes from a list, what it must not know, and what it writes."""

import csv
import datetime
import json

import openpyxl
import pytest

import quayline
from quayline.experiments.forecast.outset import daily_means
from tests.support import cli, remade

PORT = """start_date = 2026-03-04
duration_h = 96
quays = [{ name = "North", length_m = 350, cranes = 4, yard_capacity_boxes = 10_000 }]
[terminal]
period_s = 3600
[berth]
strategy = "none"
[forecast]
members = 10
[[disruptions]]
kind = "channel_closure"
from_h = -96
to_h = 24
[[countermeasures]]
name = "Faster cranes"
setup_usd = 1234
set = { "terminal.crane_moves_per_h" = 52 }
"""
TODAY = """Vessel,LOA,Status,ATA,ETA,ETD,Moves
=Tern,300,At anchor,2026-03-01 00:00,2026-02-27 00:00,,1000
Skua,300,At anchor,2026-03-04 00:00,,2026-03-03 00:00,1000
Gull,300,Expected,,2026-03-05 06:00,,1000
Tug,300,Cancelled,,2026-03-05 06:00,,1000
"""
FEW = {"forecast.members": 5, "roles": ["events", "port", "berth", "terminal"]}


def forecast(folder, calls=TODAY, name="out", **options):
    (folder / "port.toml").write_text(PORT)
    (folder / "today.csv").write_text(calls)
    port, now = folder / "port.toml", folder / "today.csv"
    return quayline.forecast(port, now=now, out=folder / name, **{"days": 4} | options)


def test_ships_at_anchor_wait_until_the_channel_opens_and_a_measure_has_its_own_future(tmp_path):
    result = forecast(tmp_path, measures=["Faster cranes"], set={"forecast.yard_fill.North": 0.6})
    found, stored = result.forecast, json.loads((result.folder / "forecast.json").read_text())
    assert stored["days"][0]["date"] == "2026-03-04" and len(stored["days"]) == 4
    assert stored["days"][0]["vessels_waiting"] == {"p10": 2, "p50": 2, "p90": 2}
    tern, skua, gull = found.ships
    assert (tern.status, gull.status) == ("at anchor", "expected")
    assert tern.wait_h == {"p10": 96, "p50": 96, "p90": 96}
    # 1,000 moves take four cranes 14.4 h, and the berth is free 2 h later.
    assert skua.wait_h["p10"] < 24 + 16.4 < skua.wait_h["p90"]
    assert found.days[0].yard_fill.p50 == pytest.approx(0.55, abs=0.06)
    assert [day.normal_chance for day in found.days][::3] == [0, 1]
    other = found.with_measures
    assert other.waiting_h < found.waiting_h and other.usd_by_payer["Others"] == 1234
    assert list(result.tables["days"])[:2] == ["date", "vessels_waiting_p10"]
    book = openpyxl.load_workbook(result.folder / "results.xlsx")
    assert (book["Ships"]["B2"].value, book["Ships"]["B2"].data_type) == ("=Tern", "s")
    assert remade(result.folder) == result.report.read_text("utf-8")


def test_a_closure_ends_within_its_range(tmp_path):
    found = forecast(tmp_path, set={"forecast.ends_h": [30, 70], "forecast.members": 30}).forecast
    waits_h = found.ships[0].wait_h
    assert 72 + 30 <= waits_h["p10"] < 72 + 42 and 72 + 58 < waits_h["p90"] <= 72 + 71


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    assert cli("new", "records", "calls.csv", cwd=folder).returncode == 0
    quayline.port(folder / "calls.csv", out=folder / "port")
    return folder, list(csv.reader((folder / "calls.csv").read_text().splitlines()[1:]))


def test_nothing_after_the_present_is_used(tmp_path, records):
    folder, (header, *rows) = records
    at = sorted(cell for row in rows for cell in row if ":" in cell)[2 * len(rows)]
    known = [[("" if ":" in cell and cell > at else cell) for cell in row] for row in rows]
    with (tmp_path / "known.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *(row for row in known if ":" in "".join(row))])
    whole = quayline.forecast(
        folder / "port", now=folder / "calls.csv", at=at, out=tmp_path / "a", set=FEW, jobs=1
    )
    cut = quayline.forecast(
        folder / "port", now=tmp_path / "known.csv", out=tmp_path / "b", set=FEW
    )
    assert whole.days == cut.days and whole.forecast.ships == cut.forecast.ships
    assert cut.forecast.at == datetime.datetime.fromisoformat(at)


def test_a_backtest_holds_past_forecasts_against_the_records(tmp_path, records):
    folder, (_, *rows) = records
    found = quayline.forecast(
        folder / "port", now=folder / "calls.csv", backtest=3, out=tmp_path / "out", set=FEW
    ).forecast
    past = found.past_forecasts[0]
    assert found.backtest["all"].forecasts == 3 and found.at - past.at == datetime.timedelta(21)
    end, waited = past.at + datetime.timedelta(1), datetime.timedelta()
    for row in rows:
        came, moored = [datetime.datetime.fromisoformat(cell) for cell in row if ":" in cell][:2]
        waited += max(datetime.timedelta(), min(moored, end) - max(came, past.at))
    assert past.observed[0] == pytest.approx(waited / datetime.timedelta(1), abs=1e-3)


def test_daily_means_by_hand():
    assert daily_means([(-5, 12), (18, 60), (100, 90)], range(3)) == [0.75, 1, 0.5]


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"at": "Tuesday"}, "Write it as in"),
        (
            {"at": "2020-01-01", "calls": TODAY.split("Gull")[0].replace("2026-02-27 00:00", "")},
            "has no call",
        ),
        ({"days": 0}, "from 1 to 60"),
        ({"backtest": 4}, "allows none"),
        ({"measures": ["Faster crane"]}, 'Did you mean "Faster cranes"'),
        ({"set": {"forecast.ends_h": [1, 2], "disruptions": []}}, "no disruption is under way"),
        ({"calls": "Vessel,LOA,ETA\nA,200,2026-03-05 06:00"}, "has no actual time"),
        ({"calls": "vessel,length_m,arrival_h\nA,200,5"}, "needs dates"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, options, says):
    with pytest.raises(quayline.InputError, match=says):
        forecast(tmp_path, **options)
    assert not (tmp_path / "out").exists()


def test_an_inbound_ship_that_has_anchored_waits_and_was_not_known_to_before(tmp_path):
    calls = (
        "name,LOA,status,eta,ata,at_anchor\n"
        "In,200,WORKING,2026-03-04 07:00,2026-03-04 06:00,2026-03-03 20:00\n"
        "Out,200,INBOUND,2026-03-06 07:00,,2026-03-04 03:00\n"
    )
    assert forecast(tmp_path, calls).forecast.now == {"at berth": 1, "at anchor": 1, "expected": 0}
    earlier = forecast(tmp_path, calls, "earlier", at="2026-03-04 00:00").forecast.ships[1]
    assert (earlier.status, earlier.arrival) == ("expected", datetime.datetime(2026, 3, 6, 7))
    stale = forecast(tmp_path, calls, "stale", at="2026-03-09 00:00")
    assert "is 4.8 days before the present" in stale.report.read_text("utf-8")


def test_a_record_with_no_berthings_does_not_give_away_its_later_calls(tmp_path):
    calls = (
        "Vessel,LOA,Arrival,Departure\n"
        "In,200,2026-03-05 20:00,2026-03-07 06:00\n"
        "Later,200,2026-03-07 07:00,2026-03-08 03:00\n"
    )
    done = forecast(tmp_path, calls, at="2026-03-06 00:00", set={"fitted.beats_naive": False})
    assert done.forecast.now == {"at berth": 0, "at anchor": 1, "expected": 0}
    page = done.report.read_text("utf-8")
    assert "has 1 call after the present" in page and "no berthing times and no status" in page
    assert "last one ended on 2026-03-05, and its hours count from 2026-03-04" in page
    assert "no closer to the records than a naive forecast" in page


def test_a_short_list_gives_the_rate_of_closures_if_the_scenario_has_none(tmp_path):
    start, hour = datetime.datetime(2026, 1, 1), datetime.timedelta(hours=1)
    spans = [(12 * n, 12 * n) for n in range(40)]
    spans += [(480 + 12 * n, 552 + 7 * n) for n in range(14)]
    spans += [(12 * n, 12 * n) for n in range(55, 73)] + [(876.6, 876.6)]
    rows = [
        f"V{n},200,{start + came * hour},{start + moored * hour},{start + (moored + 6) * hour}"
        for n, (came, moored) in enumerate(spans)
    ]
    calls = "\n".join(["Vessel,LOA,ATA,ATB,ATD", *rows])
    found = forecast(tmp_path, calls, at=start + 876.6 * hour, days=1).forecast  # a tenth of a year
    assert "New closures come 10 times a year, like the 1 recorded." in found.method


def test_an_empty_list_is_called_empty(tmp_path):
    with pytest.raises(quayline.InputError, match="has no (calls|rows)"):
        forecast(tmp_path, "Vessel,LOA,ATA,ETA\n")
