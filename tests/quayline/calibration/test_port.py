"""`quayline port`: a scenario from past calls."""

import datetime
import tomllib

import pytest

import quayline
from tests.quayline.calibration.support import one_berth_calls, write_calls
from tests.support import SMALL, cli, table

# North holds 200 m and 150 m together, which with the gap of 20 m is 370 m.
FEW = [
    ("Alpha", 200, 0, 1, 21, "North"),
    ("Bravo", 150, 4, 5, 15, "North"),
    ("Charlie", 300, 10, 23, 53, "North"),
    ("Delta", 120, 30, 31, 43, "South"),
]


def scenario_of(folder):
    return tomllib.loads((folder / "scenario.toml").read_text("utf-8"))


def test_the_quay_in_use_and_the_rate_of_calls_come_from_the_records(tmp_path):
    made = quayline.port(write_calls(tmp_path / "few.csv", FEW), tmp_path / "out")
    scenario = scenario_of(made.folder)
    assert [(q["name"], q["length_m"]) for q in scenario["quays"]] == [
        ("North", 370),
        ("South", 120),
    ]
    assert scenario["calls"]["per_week"] == 14  # four calls in two days
    assert scenario["terminal"]["approach_h"] == 1
    assert scenario["start_date"] == datetime.date(2024, 1, 1)
    assert "Stays: 18.0 h at a berth, in the mean." in made.from_records
    assert "traffic" not in scenario


def test_every_number_says_where_it_comes_from(tmp_path):
    made = quayline.port(write_calls(tmp_path / "few.csv", FEW), tmp_path / "out")
    lines = (made.folder / "scenario.toml").read_text().splitlines()
    numbers = [line for line in lines if line.partition(" = ")[2][:1].isdigit()]
    assert [line for line in numbers if "#" not in line] == ["format = 1", "share = 1"]


def test_the_scenario_runs_with_the_recorded_calls_and_stays(tmp_path):
    calls = one_berth_calls(weeks=3, approach_h=1, turnaround_h=2)
    made = quayline.port(write_calls(tmp_path / "calls.csv", calls), tmp_path / "port")
    keys = {"run.in_process": True, "run.report": False, "sample": 0.1, "duration_h": 336}
    result = quayline.run(made.folder, out=tmp_path / "run", set=keys)
    vessels = result.tables["vessels"].query("status == 'departed' and arrival_h >= 0")
    assert set(vessels.arrival_h % 168) <= {call[2] % 168 for call in calls}
    recorded_h = sum(call[4] - call[3] for call in calls) / len(calls)
    assert (vessels.end_h - vessels.start_h).mean() == pytest.approx(recorded_h, rel=0.15)


def test_a_lull_in_which_vessels_waited_for_an_empty_quay_is_a_closure(tmp_path):
    calls = [(f"V{n}", 100, 12 * n, 12 * n, 12 * n + 6, "Main") for n in range(20)]
    calls += [(f"W{n}", 100, 240 + 12 * n, 312 + 7 * n, 318 + 7 * n, "Main") for n in range(5)]
    made = quayline.port(write_calls(tmp_path / "calls.csv", calls), tmp_path / "out")
    assert scenario_of(made.folder)["disruptions"] == [
        {
            "kind": "channel_closure",
            "from_date": datetime.datetime(2024, 1, 11),
            "to_date": datetime.datetime(2024, 1, 14),
        }
    ]


def test_vessels_that_are_shut_in_at_their_berths_show_a_closure(tmp_path):
    calls = [(f"V{n}", 100, 6 * n, 6 * n, 6 * n + 10, "Main") for n in range(60)]
    calls += [("A", 100, 360, 360, 440, "Main"), ("B", 100, 366, 366, 440, "Main")]
    calls += [(f"W{n}", 100, 372 + 6 * n, 441 + 6 * n, 446 + 6 * n, "Main") for n in range(10)]
    made = quayline.port(write_calls(tmp_path / "calls.csv", calls), tmp_path / "out")
    (closure,) = scenario_of(made.folder)["disruptions"]
    assert closure["from_date"] == datetime.datetime(2024, 1, 16, 12)  # when W0 came, at 372 h
    assert closure["to_date"] == datetime.datetime(2024, 1, 19, 9)


def test_a_long_stay_that_fills_the_quay_is_no_closure(tmp_path):
    calls = [("Slow", 200, 0, 0, 100, "Main")]
    calls += [(f"V{n}", 200, 10 + n, 101 + 10 * n, 109 + 10 * n, "Main") for n in range(5)]
    made = quayline.port(write_calls(tmp_path / "calls.csv", calls), tmp_path / "out")
    assert "disruptions" not in scenario_of(made.folder)


def test_records_with_only_arrivals_give_a_scenario_that_says_what_it_lacks(tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text("Ship,ETA\n" + "".join(f"V{n},2024-01-{n + 1:02} 08:00\n" for n in range(14)))
    made = quayline.port(path, tmp_path / "out")
    assert scenario_of(made.folder)["calls"]["per_week"] == 7
    assert not made.can_be_fitted
    assert "berthing" in made.to_supply[0]
    assert "Vessels: each is 250 m long." in made.assumed


def test_until_keeps_the_later_records_out(tmp_path):
    path = write_calls(tmp_path / "few.csv", FEW)
    made = quayline.port(path, tmp_path / "out", until="2024-01-01")
    assert [quay["name"] for quay in scenario_of(made.folder)["quays"]] == ["North"]


def test_with_a_road_the_trucks_drive_on_it_and_odd_names_stay_text(tmp_path):
    calls = [
        (f"={c[0]}", *c[1:5], "=A<b>") for c in one_berth_calls(2, approach_h=1, turnaround_h=2)
    ]
    path = write_calls(tmp_path / "calls.csv", calls)
    done = cli("port", path, "--road", SMALL, "--out", tmp_path / "port")
    assert done.returncode == 0, done.stderr
    assert "\n=" not in (tmp_path / "port/calls.csv").read_text()
    keys = {"duration_h": 12, "run.in_process": True}
    result = quayline.run(tmp_path / "port", out=tmp_path / "run", set=keys)
    assert result.kpis["truck_freeway_min"] > 0
    assert {row["quay"] for row in table(result.folder, "vessels")} == {"'=A<b>"}
    assert "=A<b>" not in result.report.read_text("utf-8")


def test_a_bad_file_or_a_used_folder_is_refused_and_nothing_is_written(tmp_path):
    (tmp_path / "bad.csv").write_text("vessel,colour\nAlpha,red\n")
    done = cli("port", tmp_path / "bad.csv", "--out", tmp_path / "out")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert not (tmp_path / "out").exists()
    with pytest.raises(quayline.InputError, match="never overwritten"):
        quayline.port(write_calls(tmp_path / "few.csv", FEW), tmp_path)
