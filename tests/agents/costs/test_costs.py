from collections import Counter

import pytest

from agents import messages as m
from agents.costs.prices import RoadPrices
from agents.costs.rates import CostItem, Rates, payer_of
from agents.messages import CostLine
from tests.support import PORT_ROLES, Played

RELEASED_ITEMS = {
    "Shipping lines": [
        "Vessels at anchor",
        "Vessels at berth",
        "Vessels diverted",
        "Backlog: vessels",
    ],
    "Terminals": ["Terminal work", "Backlog: terminal work"],
    "Truckers": ["Truck hours", "Truck miles", "Trucks elsewhere", "Backlog: truck work"],
    "Other drivers": ["Freeway traffic"],
    "Cargo owners": ["Cargo delay", "Diversion", "Backlog: cargo delay"],
}


@pytest.mark.parametrize("payer", RELEASED_ITEMS)
def test_the_labels_in_stored_journals_keep_their_payers(payer):
    assert {payer_of(CostLine(label, 1)) for label in RELEASED_ITEMS[payer]} == {payer}


def test_a_word_in_the_label_of_a_users_item_does_not_choose_its_payer():
    assert payer_of(CostLine("Noise from trucks, borne by residents", 1)) == "Others"


def test_no_two_items_share_a_label():
    assert len({item.label for item in CostItem}) == len(CostItem.__members__)


def test_road_delay_and_emissions_match_a_hand_calculation():
    rates = Rates(
        driver_delay_usd_per_h=20,
        car_co2_curve=((0, 2), (100, 12)),
        truck_co2_curve=((0, 10), (100, 90)),
        car_nox_curve=((0, 1), (100, 5)),
        truck_nox_curve=((0, 40), (100, 80)),
    )
    way = m.CarriagewayState([100], [20], [10], [25], [100], 0, 0, waiting_to_enter=4)
    line, *others = RoadPrices(rates).per_h(m.RoadState({"N": way}))
    assert not any(other.cost_usd for other in others)
    assert line.cost_usd == pytest.approx(20 * (90 * 0.75 + 4))
    assert line.co2_t == pytest.approx((80 * 4.5 + 20 * 30 + 4 * 2) / 1000)
    assert line.nox_t == pytest.approx((80 * 2 + 20 * 50 + 4 * 1) / 1e6)


def test_the_lines_add_up_to_the_total_and_price_what_happened(tmp_path):
    run = Played(tmp_path, duration_h=0.31, costs__vessel_usd_per_day=2400, costs__crane_move_usd=7)
    usd = Counter()
    for line in (line for lines in run.complete().said(m.CostLines) for line in lines.lines):
        usd[line.item] += line.cost_usd
    assert usd.total() == pytest.approx(run.kpis["cost_usd"])
    # Each of the two waits is priced from the first terminal step that shows it.
    assert usd["Vessels at anchor"] == pytest.approx(100 * (run.kpis["vessel_wait_h"] - 2 / 60))
    moves = sum(q.crane_moves for state in run.said(m.TerminalState) for q in state.quays.values())
    assert usd["Terminal work"] == pytest.approx(7 * moves + 25 * run.kpis["gate_moves"])
    assert usd["Truck miles"] == pytest.approx(run.kpis["truck_miles"])
    assert usd.keys() <= {item.label for item in CostItem}
    backlog_usd = sum(usd[item.label] for item in CostItem if item.is_backlog)
    assert backlog_usd == pytest.approx(run.kpis["backlog_usd"])


@pytest.mark.parametrize(
    "halt",
    [
        {"kind": "capacity_loss", "share": 0},
        {"kind": "quay_closure", "quay": "*"},
        {"kind": "gate_closure", "quay": "*", "rail": True},
    ],
)
@pytest.mark.parametrize("duration_h", [1, 12])
def test_a_port_that_stands_still_to_the_end_does_not_look_cheap(tmp_path, halt, duration_h):
    same = {"roles": PORT_ROLES, "use": {"region": "none"}, "duration_h": duration_h}
    working = Played(tmp_path / "a", disruptions=[], **same).complete()
    halts = [halt | {"from_h": 0, "to_h": duration_h}]
    still = Played(tmp_path / "b", disruptions=halts, **same).complete()
    assert still.kpis["backlog_usd"] > working.kpis["backlog_usd"]
    assert still.kpis["cost_usd"] > working.kpis["cost_usd"]
