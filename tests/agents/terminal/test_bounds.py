"""No run of a port exceeds a physical bound, and a model that would is stopped."""

import math
import random

import pytest

from agents import messages as m
from agents.terminal import waterside
from agents.terminal.gate import Gate
from agents.terminal.yard import Yard
from agents.terminal_rules import Terminal
from agents.trucks.agent import TrucksAgent
from agents.trucks.state import ChassisPool
from tests.agents.terminal.support import TOWN, moored, play, quay, vessel

HOURS = 60


def random_port(rng):
    """A small, crowded port, with outages and with measures that shrink or enlarge it."""
    step_s, sample = rng.choice([300, 900, 3600, 14_400]), rng.choice([0.3, 0.1, 0.013])
    quays = []
    for name in "AB"[: rng.randint(1, 2)]:
        capacity, queued = rng.randint(300, 2500), rng.randint(0, 9)
        quays.append(
            quay(
                name,
                length_m=rng.randint(300, 900),
                cranes=rng.randint(1, 8),
                gate_lanes=rng.randint(1, 4),
                rail_share=rng.choice([0, 0.3]),
                yard_capacity_boxes=capacity,
                yard_boxes=capacity // 2,
                ready_boxes=capacity // 4,
                export_boxes=rng.randint(0, capacity // 4),
                empty_boxes=rng.randint(0, capacity // 4),
                trucks_queued=queued,
                trucks_inside=9 - queued,
            )
        )
    outages = [
        {"kind": "strike"},
        {"kind": "slowdown", "share": 0.3},
        {"kind": "channel_closure"},
        {"kind": "gate_closure", "quay": "A"},
        {"kind": "quay_closure", "quay": "A", "to_m": 200},
        {"kind": "crane_failure", "quay": "A", "cranes": 1},
    ]
    measures = [
        {"quays.*.cranes": rng.randint(1, 9)},
        {"quays.*.gate_lanes": rng.randint(1, 6)},
        {"quays.*.yard_capacity_boxes": "-60%"},
        {"terminal.gate_min_per_truck": 9},
        {"trucks.fleet": rng.randint(0, 300)},
        {"inland.chassis": rng.randint(1, 300)},
    ]
    port = {
        "duration_h": HOURS,
        "seed": rng.randrange(1000),
        "sample": sample,
        "quays": quays,
        "calls": {"per_week": 30, "shortest_m": 100, "longest_m": 300, "moves_per_m": 3},
        "port": {"strategy": rng.choice(["none", "earliest"])},
        "terminal": {
            "period_s": step_s,
            "truck_dwell_days": 0.5,
            "gate_hours": rng.choice([[[0, 24]], [[6, 12], [13, 20]]]),
        },
        "disruptions": [
            kind | {"from_h": (at_h := rng.uniform(-5, 50)), "to_h": at_h + rng.uniform(1, 20)}
            for kind in rng.sample(outages, 2)
        ],
    }
    if rng.random() < 0.8:
        port["destinations"], port["inland"] = TOWN, {"chassis": rng.randint(30, 2000)}
        port["trucks"] = {
            "strategy": rng.choice(["none", "appointments", "reuse"]),
            "fleet": rng.randint(18, 400),
            "customer_days": 0.2,
            "exports_per_week": 1000,
        }
    port["changes"] = [
        {"at_h": rng.uniform(0, 50), "for_h": rng.uniform(1, 30), "set": keys}
        for keys in rng.sample(measures if "trucks" in port else measures[:4], 2)
    ]
    return port


@pytest.mark.parametrize("seed", range(16))
def test_a_random_port_keeps_within_its_bounds(tmp_path, seed):
    port = random_port(random.Random(seed))
    run = play(tmp_path, **port)  # which fails if one of the agents' own checks does
    lengths_m = {own["name"]: own["length_m"] for own in port["quays"]}
    for state in run.said(m.TerminalState):
        for name, length_m in lengths_m.items():
            stays = (s for s in state.stays if s.quay == name and not s.departed)
            assert sum(stay.length_m for stay in stays) <= length_m
    fleets = [own["set"].get("trucks.fleet", 0) for own in port["changes"]]
    most = max(port.get("trucks", {}).get("fleet", 0), *fleets, 1 / port["sample"])
    for state in run.said(m.FleetState)[1:]:
        assert state.to_port + state.at_terminal + state.from_port <= most + 2  # each is rounded


def test_vessels_that_a_full_yard_held_up_share_the_cranes_when_it_clears(tmp_path):
    run = play(
        tmp_path,
        duration_h=12,
        quays=[quay(length_m=820, yard_capacity_boxes=2000, yard_boxes=2000, ready_boxes=2000)],
        vessels=[moored("One"), moored("Two", position_m=420)],
        calls={"import_share": 1},
        disruptions=[{"kind": "gate_closure", "quay": "A", "from_h": -1, "to_h": 5}],
    )
    assert max(state.quays["A"].crane_moves for state in run.said(m.TerminalState)) == 4 * 25


BUSY = {
    "duration_h": 12,
    "quays": [quay(gate_lanes=1, yard_capacity_boxes=600, yard_boxes=400, ready_boxes=400)],
    "vessels": [vessel("One"), vessel("Two")],
    "destinations": TOWN,
    "trucks": {"fleet": 100},
    "inland": {"chassis": 200},
}


def hire_too_many(agent):
    agent.state.book.idle += [1000 + agent.state.book.hired]
    agent.state.book.hired += 1


def admit_all(gate, rules, now_s, *others, admit=Gate.admit):
    return admit(gate, rules, math.inf, *others)


def moor_all(water, quays, start_h, now_h, rules, tide):
    vessels = [water.anchored.pop(name) for name in list(water.anchored)]
    return [(v, m.Stay(v.name, "A", 0, v.length_m, now_h, now_h + 1)) for v in vessels]


FAULTS = {
    "on another vessel": (waterside.Waterside, "moor_those_due", moor_all),
    "crane moves": (Terminal, "pace", lambda *_: 1.1),
    "trucks through its gate": (Gate, "admit", admit_all),
    "containers in its yard": (Yard, "room_for_imports", lambda *_: 10_000),
    "trucks at work": (TrucksAgent, "_hire_or_let_go", hire_too_many),
    "chassis at work": (ChassisPool, "resize", lambda *_: None),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_model_that_breaks_a_bound_fails_its_run(tmp_path, monkeypatch, message):
    play(tmp_path / "sound", **BUSY)
    monkeypatch.setattr(*FAULTS[message])
    with pytest.raises(AssertionError, match=message):
        play(tmp_path / "faulty", **BUSY)
