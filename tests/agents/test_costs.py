from collections import Counter

import pytest

from agents import messages as m
from agents.costs.rates import Rates, road_per_h
from tests.support import Played


def test_road_delay_and_emissions_match_a_hand_calculation():
    rates = Rates(
        driver_delay_usd_per_h=20,
        car_co2_curve=((0, 2), (100, 12)),
        truck_co2_curve=((0, 10), (100, 90)),
    )
    way = m.CarriagewayState([100], [20], [10], [25], [100], 0, 0, waiting_to_enter=4)
    (line,) = road_per_h(rates, m.RoadState({"N": way}))
    assert line.cost_usd == pytest.approx(20 * (90 * 0.75 + 4))
    assert line.co2_t == pytest.approx((80 * 4.5 + 20 * 30 + 4 * 2) / 1000)


def test_the_lines_add_up_to_the_total_and_price_what_happened(tmp_path):
    run = Played(tmp_path, duration_h=0.31, costs__vessel_usd_per_day=2400, costs__crane_move_usd=7)
    usd = Counter()
    for line in (line for lines in run.complete().said(m.CostLines) for line in lines.lines):
        usd[line.item] += line.cost_usd
    assert usd.total() == pytest.approx(run.kpis["cost_usd"])
    # Each of the two waits is priced from the first terminal step that shows it.
    assert usd["Vessels at anchor"] == pytest.approx(100 * (run.kpis["vessel_wait_h"] - 2 / 60))
    moves = sum(q.crane_moves for state in run.said(m.TerminalState) for q in state.quays.values())
    assert usd["Terminal work"] == 7 * moves > 0
