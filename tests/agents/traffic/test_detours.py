"""Past a long delay, drivers and port trucks take a priced way round, and none is lost."""

import pytest

from agents import messages as m
from quayline.results.summary import imbalance
from tests.agents.test_coupling import HandOver, blockage
from tests.support import Played

ROAD = "name,kind,direction,km,lanes,speed_kph\nIn,start,East,0,2,100\nOut,end,East,3,,\n"
SOON = {"from_delay_min": 1, "over_min": 1, "news_min": 1, "extra_min": 2, "speed_kph": 45}


def shut_road(folder, engine, hours, **detour):
    """Three km with no ramps and 1,200 cars an hour, shut throughout. The way round takes 6 min."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "road.csv").write_text(ROAD)
    (folder / "demand.csv").write_text("name,00:00\nIn,1200\n")
    (folder / "scenario.toml").write_text(
        f'duration_h = {hours}\n[traffic]\ncorridor = "road.csv"\ndemand = "demand.csv"\n'
        f'engine = "{engine}"\nheavy_share = 0\n'
    )
    return Played(
        folder / "run",
        folder,
        use={"freeway": "none"},
        disruptions=blockage("East", 0.7, [1, 2], 0, 100),
        traffic__detour=SOON | detour,
    ).complete()


def on_detour(run):
    return [state.directions["East"].on_detour for state in run.said(m.RoadState)]


@pytest.mark.parametrize(
    ("engine", "hours", "detour", "vph", "within"),
    [
        ("metanet", 2, {"most_share": 0.5}, 600, 0.05),
        ("metanet", 2, {"most_share": 1, "capacity_vph": 300}, 300, 0.05),
        ("sumo", 0.6, {"most_share": 0.5}, 600, 0.2),
    ],
)
def test_the_share_goes_round_that_there_is_room_for(tmp_path, engine, hours, detour, vph, within):
    run = shut_road(tmp_path, engine, hours, **detour)
    late = on_detour(run)[-30:]
    assert sum(late) / len(late) == pytest.approx(vph * 6 / 60, rel=within)  # Little's law
    assert not any(imbalance(ledgers["vehicles"]) for _, ledgers, _ in run.tallies)
    assert run.ledger["vehicles"].entered == pytest.approx(1200 * hours, rel=within / 2)
    without = shut_road(tmp_path / "without", engine, hours, capacity_vph=0)
    assert without.ledger["vehicles"].entered == pytest.approx(
        run.ledger["vehicles"].entered, abs=1
    )
    assert not any(on_detour(without))


def test_the_way_round_is_priced_by_the_time_that_it_loses(tmp_path):
    run = shut_road(tmp_path, "metanet", 2, most_share=0.5)
    usd = sum(x.cost_usd for s in run.said(m.CostLines) for x in s.lines if x.item == "Detours")
    arrived = run.kpis["detoured_vehicles"] - on_detour(run)[-1] / 2
    free_min = 3 / 98 * 60  # at a truck's top speed, from which delay is counted
    assert usd == pytest.approx(arrived * (6 - free_min) / 60 * 25, rel=0.05)


def test_nobody_goes_round_a_short_delay(tmp_path):
    run = Played(tmp_path, duration_h=0.5, traffic__engine="metanet").complete()
    assert run.kpis["detoured_vehicles"] == 0


@pytest.mark.parametrize("engine", ["metanet", "sumo"])
def test_port_trucks_go_round_and_a_checkpoint_keeps_them(tmp_path, engine):
    keys = {
        "duration_h": 0.5,
        "disruptions": blockage("In", 0.8, [1, 2], 0.02, 1),
        "traffic__engine": engine,
        "traffic__detour": SOON,
        "run__checkpoint_h": 20 / 60,
    }
    run = Played(tmp_path / "whole", **keys).complete()
    assert max(s.directions["In"].port_trucks_on_detour for s in run.said(m.RoadState)) >= 3
    assert not any(imbalance(one) for _, ledgers, _ in run.tallies for one in ledgers.values())
    restored = Played(tmp_path / "restored", links=HandOver(["traffic"]), **keys).complete()
    assert restored.outcome.trace_hash == run.outcome.trace_hash
