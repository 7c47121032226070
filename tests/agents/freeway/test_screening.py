"""Which loops the screen takes for dead, on readings made by hand."""

import pytest

from agents.freeway.screening import Screen
from agents.messages import DetectorReadings, PassageCount, StationReading
from sumo_net.corridor import Carriageway, Corridor, Point, Section

STATIONS = (Point("a", 500), Point("b", 1500), Point("c", 2500))
ROAD = Corridor((Carriageway("N", "in", "out", 3000, (Section(0, 3, 100),), stations=STATIONS),))


def substituted(periods, interval_s=30):
    """From each period's flows at the entrance and the stations, the stations that are replaced."""
    screen, found = Screen(), []
    for number, (entering_vph, *flows_vph) in enumerate(periods):
        stations = {
            station.name: StationReading(vph, 100 + number % 2, vph / 400, vph / 300)
            if vph
            else StationReading(0, None, 0, 0)
            for station, vph in zip(STATIONS, flows_vph, strict=True)
        }
        raw = DetectorReadings(interval_s, stations, {}, {}, {"in": PassageCount(entering_vph)})
        seen = screen.clean(raw, ROAD).stations
        found.append("".join(name for name in seen if seen[name].substituted))
    return found


BUSY = (1800, 1800, 1800, 1800)


def test_loops_that_the_first_traffic_has_yet_to_reach_are_sound():
    filling = [(1800, 720, 0, 0), (1800, 1800, 1320, 0), (1800, 1800, 1800, 1440)]
    assert substituted(filling) == ["", "", ""]


def test_loops_that_the_last_traffic_has_passed_are_sound():
    emptying = [(0, 0, 1800, 1800), (0, 0, 0, 1800), (0, 0, 0, 0)]
    assert set(substituted([BUSY] * 10 + emptying)) == {""}


@pytest.mark.parametrize(
    ("flows_vph", "name"),
    [((1800, 0, 1800, 1800), "a"), ((1800, 1800, 0, 1800), "b"), ((1800, 1800, 1800, 0), "c")],
)
def test_a_loop_that_falls_silent_in_steady_traffic_is_replaced_at_once(flows_vph, name):
    assert substituted([BUSY] * 10 + [flows_vph, BUSY])[-3:] == ["", name, ""]


def test_a_loop_that_is_dead_from_the_start_is_replaced_once_traffic_must_have_reached_it():
    # 2,000 m from station a at 14 m/s, and 30 s of silence, take 173 s: the sixth period.
    assert substituted([(1800, 1800, 1800, 0)] * 7) == [""] * 5 + ["c"] * 2


def test_at_a_short_period_a_gap_in_the_traffic_is_no_fault_until_it_has_lasted_30_s():
    found = substituted([BUSY] * 60 + [(1800, 1800, 0, 1800)] * 7, interval_s=5)
    assert found == [""] * 65 + ["b"] * 2


def test_the_empty_road_behind_a_blockage_of_all_lanes_is_no_fault():
    assert set(substituted([BUSY] * 10 + [(1800, 1800, 0, 0)] * 5)) == {""}
