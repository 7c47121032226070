import pytest

from agents import messages as m
from agents.trucks.strategies import FirstComeFirstServed, Paced
from quayline import GateOutlook, ReadyBoxes, TruckState
from tests.support import PORT_ROLES, Played

READY = [ReadyBoxes("B", 0, 30), ReadyBoxes("C", 1, 5), ReadyBoxes("A", 2, 100)]
GATES = {
    "A": GateOutlook(True, 0, 0, 60),
    "B": GateOutlook(True, 20, 15, 60),
    "C": GateOutlook(False, 0, 0, 60),
}


def test_first_come_first_served_takes_the_oldest_boxes_at_open_gates():
    decision = FirstComeFirstServed().decide(TruckState(0, 50, READY, GATES, 30))
    assert decision.trucks == {"A": 20, "B": 30, "C": 0}


def test_boxes_of_one_age_share_the_trucks_in_proportion():
    ready = [ReadyBoxes("A", 0, 300), ReadyBoxes("B", 0, 100)]
    decision = FirstComeFirstServed().decide(TruckState(0, 40, ready, GATES, 30))
    assert decision.trucks == {"A": 30, "B": 10, "C": 0}


def test_pacing_sends_what_a_gate_can_serve_by_the_time_the_trucks_are_there():
    assert Paced(15).decide(TruckState(0, 500, READY, GATES, 30)).trucks == {
        "A": 45,
        "B": 10,
        "C": 0,
    }
    assert Paced(15).decide(TruckState(0, 500, READY, GATES, 45)).trucks == {
        "A": 60,
        "B": 25,
        "C": 0,
    }


def test_a_finite_fleet_sets_the_pace_of_the_gate(tmp_path):
    quiet = {"roles": PORT_ROLES, "quays__East__trucks_inside": 0, "terminal__period_s": 5}
    run = Played(tmp_path, trucks__fleet=5, trucks__period_s=5, duration_h=3, **quiet).complete()
    round_min = 2.5 + 0.5 + 2 + 2.5 + 1  # to the port, the gate, inside, back, unloading
    assert run.kpis["gate_moves"] == pytest.approx(5 * 180 / round_min, rel=0.06)
    assert all(
        s.idle + s.to_port + s.at_terminal + s.from_port == 5 for s in run.said(m.FleetState)
    )
