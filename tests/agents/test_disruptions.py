"""Each kind of disruption does what its entry says, for as long as it says."""

import re

import pytest

from agents import messages as m
from agents.disruption import PortOutage
from broker.journal import Round
from quayline import InputError
from quayline.results.summary import imbalance
from scenarios.disruptions import site_of
from scenarios.resolved import load
from scenarios.roles import DISRUPTIONS
from scenarios.shipping import shipping
from tests.support import PORT_ROLES, SMALL, Played

SAMPLES = {
    "quay_closure": {"quay": "East"},
    "crane_failure": {"quay": "East", "cranes": 1},
    "gate_closure": {"quay": "East"},
    "capacity_loss": {"share": 0.5},
    "slowdown": {"share": 0.5},
    "strike": {},
    "channel_closure": {},
    "late_ships": {"delay_h": 1},
    "call_surge": {"extra_per_week": 1000},
    "cancelled_calls": {"share": 1},
    "low_water": {},
    "lane_blockage": {"direction": "Out", "post": 1.8, "lanes": [1]},
    "detector_fault": {"detector": "out-1", "fault": "dead"},
    "meter_fault": {"ramp": "Main St on", "rate_vph": 240},
}


@pytest.mark.parametrize("kind", [entry.__struct_config__.tag for entry in DISRUPTIONS])
def test_every_kind_changes_what_the_events_agent_sends(tmp_path, kind):
    def sent(name, disruptions):
        keys = {"roles": ["events"], "duration_h": 3, "disruptions": disruptions}
        return Played(tmp_path / name, **keys).complete().outcome.trace_hash

    entry = {"kind": kind, "from_h": 0, "to_h": 2, **SAMPLES[kind]}
    assert sent("with", [entry]) != sent("without", [])


@pytest.mark.parametrize("kind", [kind for kind in DISRUPTIONS if issubclass(kind, PortOutage)])
def test_every_outage_in_the_port_reaches_the_projection_with_its_true_end(kind):
    tag = kind.__struct_config__.tag
    entry = {"kind": tag, "from_h": 1, "to_h": 50, "end_notice_h": 0, **SAMPLES[tag]}
    s = load(SMALL, overrides={"disruptions": [entry], "start_h": 6}).scenario
    assert {(o.from_h, o.to_h) for o in s.disruptions[0].outages(site_of(s))} == {(7, 56)}


def test_messages_of_one_hour_keep_their_order_whatever_that_of_the_entries(tmp_path):
    entries = [{"kind": kind, "from_h": 1, "to_h": 2, **keys} for kind, keys in SAMPLES.items()]
    entries = [entry for entry in entries if not re.search("call|meter|water", entry["kind"])]
    run = Played(tmp_path, roles=["events"], duration_h=3, disruptions=entries).complete()
    rounds = (r for r in run.records if isinstance(r, Round) and r.time_ms == 7 * 3_600_000)
    assert list(dict.fromkeys(sent.kind for r in rounds for sent in r.messages)) == [
        *("LaneBlockage", "CraneFailure", "DetectorFault", "GateClosure", "CapacityLoss"),
        *("GangLoss", "ChannelClosure", "QuayClosure"),
    ]


def played(folder, **entry):
    disruptions = [{"from_h": 1, "to_h": 2, **entry}]
    same = {"roles": PORT_ROLES, "duration_h": 3, "use": {"region": "none", "port": "none"}}
    run = Played(folder, disruptions=disruptions, trucks__fleet=10, **same).complete()
    assert not any(imbalance(ledger) for _, all_, _ in run.tallies for ledger in all_.values())
    return run


def by_hour(run, column):
    hours = [0, 0, 0]
    for time_s, state in run.timed(m.TerminalState)[1:]:
        hours[int((time_s - 1) // 3600) - 6] += getattr(state.quays["East"], column)
    return hours


@pytest.mark.parametrize(
    ("entry", "share"),
    [
        ({"kind": "crane_failure", "quay": "East", "cranes": 3}, 0.25),
        ({"kind": "capacity_loss", "share": 0.5}, 0.5),
        ({"kind": "quay_closure", "quay": ["East", "West"]}, 0),
    ],
)
def test_the_cranes_lose_their_share_of_that_hour(tmp_path, entry, share):
    usual = 4 * 26 * 0.67
    moves = by_hour(played(tmp_path, **entry), "crane_moves")
    assert moves == pytest.approx([usual, share * usual, usual], abs=2)


def test_a_closed_gate_turns_trucks_away_and_loses_no_job(tmp_path):
    run = played(tmp_path, kind="gate_closure", quay="East")
    before, during, after = by_hour(run, "gate_moves")
    assert during <= 10 < 0.8 * before < after  # those that were inside still leave
    assert any(departures.turned_away for departures in run.said(m.GateDepartures))


def calls(*disruptions):
    resolved = load("port-outage", overrides={"disruptions": list(disruptions)})
    return {call.vessel.name: call for call in shipping(resolved).calls}


def test_late_ships_delay_those_due_in_that_time_and_no_others():
    usual = calls()
    late = calls({"kind": "late_ships", "from_h": 48, "to_h": 96, "delay_h": 30})
    assert late.keys() == usual.keys()
    for name, call in usual.items():
        more_h = 30 if 48 <= call.vessel.arrival_h < 96 else 0
        assert late[name].delay_h == pytest.approx(call.delay_h + more_h)


def test_a_share_of_the_calls_that_are_due_is_cancelled_and_no_others():
    usual = calls()
    left = calls({"kind": "cancelled_calls", "from_h": 48, "to_h": 216, "share": 0.5})
    due = {name for name, call in usual.items() if 48 <= call.vessel.arrival_h < 216}
    assert usual.keys() - left.keys() < due
    assert len(usual) - len(left) == pytest.approx(len(due) / 2, abs=0.5)
    assert all(usual[name] == call for name, call in left.items())


def test_a_surge_adds_calls_to_the_usual_ones():
    usual = calls()
    surge = calls({"kind": "call_surge", "from_h": 24, "to_h": 108, "extra_per_week": 20})
    extra = [call.vessel.arrival_h for name, call in surge.items() if name not in usual]
    assert len(extra) == 10
    assert 24 <= min(extra) < max(extra) < 108
    assert all(surge[name] == call for name, call in usual.items())


@pytest.mark.parametrize(
    ("entry", "says"),
    [
        ({"kind": "crane_failure", "quay": "East", "cranes": 5}, '"East" has 4'),
        ({"kind": "gate_closure", "quay": "Eastt"}, "East"),
        ({"kind": "capacity_loss", "port": "Nortport", "share": 0}, "Northport"),
        ({"kind": "call_surge", "extra_per_week": 5, "to_h": 0}, "must be after from_h"),
    ],
)
def test_an_entry_that_cannot_be_is_refused(entry, says):
    with pytest.raises(InputError, match=says):
        load(SMALL, overrides={"disruptions": [{"from_h": 1, "to_h": 2, **entry}]})
