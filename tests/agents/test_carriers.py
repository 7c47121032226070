"""Carriers, barges, transshipment and tides, each against a figure that is worked out by hand."""

import json
import tomllib

import pytest

import quayline
from tests.support import ROOT, cli

CARRIERS = ROOT / "tests/data/carriers.py"
QUICK = {"run.report": False, "run.in_process": True, "run.undisrupted": False}
FULL_YARD = """duration_h = 168
[terminal]
period_s = 1800
carrier_wait_days = 30
[costs]
period_s = 3600
[[quays]]
name = "Q"
length_m = 400
cranes = 4
rail_share = 0
yard_boxes = 5000
ready_boxes = 5000
"""


def run(tmp_path, text, name="run", use=None, **keys):
    (path := tmp_path / f"{name}.toml").write_text(text)
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return quayline.run(path, out=tmp_path / name, use=use, set=QUICK | keys)


def rows(result, name):
    return result.tables[name].to_dict("records")


def billed(result, item):
    lines = [row for row in rows(result, "costs") if row["item"] == item]
    return sum(row["cost_usd"] for row in lines), {row["payer"] for row in lines}


def balances(result):
    ledgers = json.loads((result.folder / "summary.json").read_text())["ledger"].values()
    return all(own["initial"] + own["entered"] == own["left"] + own["held"] for own in ledgers)


@pytest.mark.parametrize("sample", [1, 0.1])
def test_a_barge_of_100_twice_a_day_moves_1400_in_a_week_and_is_billed(tmp_path, sample):
    barges = {"capacity_boxes": 100, "return_share": 0, "usd_per_box": 80, "payer": "The port"}
    result = run(tmp_path, FULL_YARD, barges=barges, sample=sample)
    assert result.kpis["imports_by_carrier"] == result.kpis["barge_boxes"] == 1400
    assert billed(result, "Barges") == (1400 * 80, {"The port"})
    assert sum(int(row["imports"]) for row in rows(result, "cargo")) == 1400
    assert balances(result)


@pytest.mark.parametrize(
    ("disruption", "moved"),
    [
        ({"kind": "low_water"}, 1000),
        ({"kind": "low_water", "share": 0.5}, 1200),
        ({"kind": "quay_closure", "quay": "Q"}, 1000),
        ({"kind": "gate_closure", "quay": "Q"}, 1400),
    ],
)
def test_two_days_of_trouble_cost_four_barges_their_load(tmp_path, disruption, moved):
    disruptions = [disruption | {"from_h": 24, "to_h": 72}]
    result = run(tmp_path, FULL_YARD, barges={"return_share": 0}, disruptions=disruptions)
    assert result.kpis["barge_boxes"] == moved


def test_a_barge_needs_room_at_the_quay(tmp_path):
    ship = {"name": "Long", "length_m": 350, "arrival_h": 0, "moves": 3100, "home_quay": "Q"}
    result = run(tmp_path, FULL_YARD, barges={"return_share": 0, "patience_h": 1}, vessels=[ship])
    assert (result.kpis["barge_calls_lost"], result.kpis["barge_boxes"]) == (4, 1000)


def test_barges_can_be_ordered_as_a_measure(tmp_path):
    measures = [{"name": "More", "set": {"barges.calls_h": [6, 18]}}]
    order = {"kind": "take_measure", "name": "More", "at_s": 96 * 3600, "minutes": 0}
    barges = {"calls_h": [6], "return_share": 0}
    result = run(tmp_path, FULL_YARD, barges=barges, countermeasures=measures, actions=[order])
    assert result.kpis["barge_boxes"] == 4 * 100 + 3 * 200


def test_a_users_carrier_is_limited_by_handling_and_told_so(tmp_path):
    agents = {"train": {"agent": f"{CARRIERS}:Greedy"}}
    text = FULL_YARD + "carrier_boxes_per_h = 10\n"
    result = run(tmp_path, text, agents=agents)
    # A shift's capacity at the start, and then 10 an hour.
    assert result.kpis["imports_by_carrier"] == 80 + 10 * 168
    assert {row["limit"] for row in rows(result, "cargo")} == {"handling"}


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("quay", 'no quay "Nowhere"'),
        ("negative", "imports is -5"),
        ("truck", "send a CargoOrder|Nowhere"),
        ("charge", "usd"),
    ],
)
def test_a_message_that_makes_no_sense_is_blamed_on_its_sender(tmp_path, mistake, words):
    keys = QUICK | {"agents.ferry": {"agent": f"{CARRIERS}:Confused", "mistake": mistake}}
    with pytest.raises(quayline.RunFailed, match=words) as caught:
        quayline.run("hub", out=tmp_path / "out", set=keys | {"duration_h": 6, "disruptions": []})
    assert caught.value.result.summary.failure.role == "ferry"


@pytest.mark.parametrize("seed", range(6))
def test_random_carriers_make_and_lose_nothing_and_resume_is_exact(tmp_path, seed):
    keys = QUICK | {"duration_h": 96, "run.checkpoint_h": 24, "sample": (1, 0.3, 0.07)[seed % 3]}
    keys |= {f"agents.{name}": {"agent": f"{CARRIERS}:Erratic"} for name in ("one", "two")}
    keys |= {"disruptions.2.from_h": 10, "disruptions.2.to_h": 30}
    whole = quayline.run("hub", out=tmp_path / "whole", seed=seed, set=keys)
    orders = rows(whole, "cargo")
    assert balances(whole) and {row["carrier"] for row in orders} == {"one", "two", "barges"}
    taken = sum(int(row["imports"]) for row in orders)
    assert whole.kpis["imports_by_carrier"] == pytest.approx(taken, abs=2 / keys["sample"])
    fork = quayline.resume(whole.folder, at_h=31 + 9 * seed, out=tmp_path / "fork", set=QUICK)
    assert (fork.trace_hash, fork.kpis) == (whole.trace_hash, whole.kpis)


def test_at_70_per_cent_transshipment_gate_moves_fall_to_about_30_per_cent(tmp_path):
    keys = QUICK | {"disruptions": [], "trucks.fleet": 600, "duration_h": 672, "barges.calls_h": []}
    keys |= {"quays.*.carrier_share": 0, "quays.*.gate_lanes": 10, "calls.per_week": 16}
    none, most = (
        quayline.run("hub", out=tmp_path / str(share), set=keys | {"calls.transship_share": share})
        for share in (0, 0.7)
    )
    assert most.kpis["gate_moves"] / none.kpis["gate_moves"] == pytest.approx(0.3, abs=0.03)
    assert balances(most) and most.kpis["transshipped_boxes"] > 0


@pytest.mark.parametrize(("late_h", "missed"), [(0, 0), (120, 500)])
def test_containers_miss_the_vessel_that_sails_before_theirs_has_come(tmp_path, late_h, missed):
    ship = {"length_m": 180, "moves": 1000, "home_quay": "Q"}
    vessels = [
        ship | {"name": "In", "arrival_h": 1, "delay_h": late_h},
        ship | {"name": "Out", "arrival_h": 60},
    ]
    kpis = run(tmp_path, FULL_YARD, vessels=vessels, calls={"transship_share": 1}).kpis
    assert (kpis["missed_connections"], kpis["transshipped_boxes"]) == (missed, 500 - missed)


@pytest.mark.parametrize(("draught_m", "wait_h"), [(12, 0), (14, 6), (16, 8)])
def test_a_tide_delays_a_deep_ship_by_the_hours_of_the_table(tmp_path, draught_m, wait_h):
    windows = [{"draught_m": 13, "open_h": 6}, {"draught_m": 15, "open_h": 2}]
    ship = {"name": "Deep", "length_m": 300, "arrival_h": 3, "moves": 100, "draught_m": draught_m}
    tide = {"high_waters_h": [12], "period_h": 24, "windows": windows}
    result = run(
        tmp_path,
        FULL_YARD,
        vessels=[ship | {"home_quay": "Q"}],
        tide=tide,
        duration_h=24,
        terminal__period_s=60,
    )
    assert result.kpis["vessel_wait_h"] == pytest.approx(wait_h, abs=0.02)  # a step


def test_port_takes_transshipment_feeders_and_barges_from_the_records(tmp_path):
    lines = ["vessel,type,length,berthing,departure,discharge,load,transshipment"]
    for day in range(1, 29):
        times = f"2025-03-{day:02} 02:00,2025-03-{day:02} 20:00"
        lines.append(f"Sea {day},container ship,{150 if day % 2 else 330},{times},500,500,350")
        lines.append(f"River {day},container barge,110,{times},30,30,")
    (tmp_path / "calls.csv").write_text("\n".join(lines))
    done = cli("port", "calls.csv", "--out", "port", cwd=tmp_path)
    assert "14 deep-sea calls, 14 feeder calls and 28 barge calls" in done.stdout, done.stderr
    written = tomllib.loads((tmp_path / "port/scenario.toml").read_text())
    assert written["calls"]["transship_share"] == 0.7 and len(written["barges"]["calls_h"]) == 1
    assert written["quays"][0]["carrier_share"] == pytest.approx(30 / 150, abs=0.02)


def test_the_ports_load_does_not_depend_on_what_stops_its_barges(tmp_path):
    keys = QUICK | {"duration_h": 48}
    calm, dry = (
        quayline.run("hub", out=tmp_path / str(len(own)), set=keys | {"disruptions": own})
        for own in ([], [{"kind": "low_water", "from_h": 0, "to_h": 99}])
    )
    assert dry.kpis["port_load"] == pytest.approx(calm.kpis["port_load"], rel=0.03)


def test_a_carrier_by_road_keeps_to_the_gates_hours(tmp_path):
    agents = {"lorries": {"agent": f"{CARRIERS}:Greedy", "by": "road"}}
    result = run(tmp_path, FULL_YARD, agents=agents, duration_h=24, terminal__gate_hours=[[8, 16]])
    hours = [row["time_s"] / 3600 for row in rows(result, "cargo") if row["imports"]]
    assert hours == list(range(8, 16))


def test_only_the_terminal_may_say_that_cargo_has_moved(tmp_path):
    with pytest.raises(quayline.InputError, match="only the terminal sends CargoMoved"):
        run(tmp_path, FULL_YARD, agents={"fake": {"agent": f"{CARRIERS}:Pretender"}})


def test_barges_take_room_from_each_other(tmp_path):
    barges = {"calls_h": [6.1, 6.2, 6.3], "length_m": 250, "return_share": 0}
    result = run(tmp_path, FULL_YARD, barges=barges, duration_h=12)
    assert [row["time_s"] / 3600 for row in rows(result, "cargo")] == [6.5, 7, 7.5]
