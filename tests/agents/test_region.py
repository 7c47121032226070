import pytest

from agents.messages import Closure, Vessel
from agents.region.agent import open_hours
from agents.region.strategies import MinCostFlow
from quayline import OtherPort, RegionState


def state(vessels, capacity_t, ports, booked_until_h=0.0):
    """Vessels of 10,000 t, all at anchor; a day's delay costs $10 a ton."""
    calls = [Vessel(f"V{i}", 300, i - 20.0, 10, 50, "Q") for i in range(vessels)]
    cargo_t = {vessel.name: 10_000.0 for vessel in calls}
    ports = {name: OtherPort(name, 10_000, 24, 0, usd) for name, usd in ports.items()}
    return RegionState(
        0, calls, cargo_t, 0, capacity_t, ports, dict.fromkeys(ports, booked_until_h), 10
    )


def test_nothing_is_diverted_while_waiting_is_cheaper():
    # The last of four waits three days, $30; the other port costs $25 and a day at sea.
    assert MinCostFlow().decide(state(4, [10_000] * 10, {"North": 25})).ports == {}


def test_the_last_in_the_queue_goes_to_the_cheaper_port():
    decision = MinCostFlow().decide(state(5, [10_000] * 10, {"Far": 90, "North": 25}))
    assert decision.ports == {"V4": "North"}


def test_a_long_closure_uses_every_port_that_is_worth_it():
    decision = MinCostFlow().decide(
        state(9, [0] * 20 + [90_000], {"Far": 60, "North": 25, "Moon": 900})
    )
    assert sorted(decision.ports.values()) == ["Far", "North"]


def test_a_port_that_is_booked_up_gets_nothing_more():
    assert MinCostFlow().decide(state(5, [10_000] * 10, {"North": 25}, 240)).ports == {}


def test_overlapping_closures_are_not_counted_twice():
    closures = [
        Closure("Q", 0, 600, -5, 12),
        Closure("Q", 400, 800, 6, 100),
        Closure("R", 0, 9, 0, 9),
    ]
    assert open_hours("Q", 1000, closures, 0) == pytest.approx(6 * 0.4 + 6 * 0.2 + 12 * 0.6)
