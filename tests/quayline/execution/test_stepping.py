"""Stepping a role from outside, and putting an agent in a built-in one's place."""

import pytest

import quayline
from tests.support import ROOT, cli

QUICK = {"run.report": False, "run.in_process": True, "run.undisrupted": False}
SHORT = {"duration_h": 96, "disruptions": []}
SIMPY = f"{ROOT}/examples/simpy_terminal.py:Terminal"


def finished(stepper):
    while not stepper.is_over:
        stepper.step()
    return stepper.kpis


@pytest.mark.parametrize(
    ("role", "scenario", "keys"),
    [
        *((role, "hub", SHORT) for role in ("berth", "port", "trucks")),
        ("freeway", "ramp-burst-metanet", {"duration_h": 1}),
        ("region", "port-outage", {"duration_h": 50, "sample": 0.02, "traffic.engine": "metanet"}),
    ],
)
def test_a_stepped_run_its_copy_and_its_restored_past_all_end_as_a_run_does(
    tmp_path, role, scenario, keys
):
    kpis = quayline.run(scenario, out=tmp_path, seed=3, set=QUICK | keys).kpis
    with quayline.Stepper(scenario, role, seed=3, set=keys) as stepper:
        first = stepper.save()
        stepper.step()
        stepper.step()
        seen, later = stepper.observation, stepper.save()
        with stepper.copy() as other:
            assert other.observation == seen and finished(other) == kpis
        assert finished(stepper) == kpis
        stepper.restore(later)
        assert stepper.observation == seen and finished(stepper) == kpis
        stepper.restore(first)
        assert stepper.time_h < 1


def test_a_refused_decision_changes_nothing_and_a_copy_may_go_another_way():
    with quayline.Stepper("hub", "trucks", set=SHORT) as stepper:
        seen = stepper.observation
        with pytest.raises(ValueError, match="must be a Dispatch"):
            stepper.step("go")
        assert stepper.observation == seen
        with stepper.copy() as idle:
            while not idle.is_over:
                idle.step(quayline.Dispatch({}, {}, {}))
            assert idle.kpis["gate_moves"] < 0.1 * finished(stepper)["gate_moves"]


def test_the_simpy_terminal_keeps_the_contract():
    done = cli("check", f"terminal={SIMPY}")
    assert done.returncode == 0 and "FAILED" not in done.stdout, done.stdout


MUTE = """import quayline as q
class Mute(q.Agent):
    writes = {writes}
    def step(self, turn):
        turn.say(q.TerminalState({{}}, [], [], 0, 0))
"""


def test_a_terminal_that_lacks_a_message_is_refused_with_the_reason(tmp_path):
    (tmp_path / "mute.py").write_text(MUTE.format(writes="(q.TerminalState,)"))
    with pytest.raises(quayline.InputError, match="must have BoxesReady, GateDepartures"):
        quayline.run("hub", out=tmp_path / "out", use={"terminal": f"{tmp_path}/mute.py:Mute"})


def test_a_terminal_that_keeps_no_ledger_is_not_said_to_balance(tmp_path):
    (tmp_path / "mute.py").write_text(MUTE.format(writes="(q.TerminalState,)"))
    keys = ("--set", 'roles=["events", "port", "berth", "terminal"]', "--set", "duration_h=2")
    done = cli("run", "hub", "--use", "terminal=mute.py:Mute", *keys, cwd=tmp_path)
    assert "Ledgers balance" not in done.stdout and "containers" in done.stdout, done.stderr
    checked = cli("check", "terminal=mute.py:Mute", *keys, cwd=tmp_path)
    assert checked.returncode == 1 and 'no part of the ledger "containers"' in checked.stdout


def test_a_terminal_that_hands_over_more_than_was_ordered_fails_its_check(tmp_path):
    text = (ROOT / "examples/simpy_terminal.py").read_text()
    (tmp_path / "lie.py").write_text(text.replace("order.quay, imports,", "order.quay, 500,"))
    done = cli("check", "terminal=lie.py:Terminal", "--set", "duration_h=12", cwd=tmp_path)
    assert done.returncode == 1 and "imports that nobody ordered" in done.stdout


def test_another_steppers_snapshot_is_refused():
    with quayline.Stepper("hub", "berth") as one, quayline.Stepper("hub", "port") as other:
        with pytest.raises(ValueError, match="no snapshot of this stepper"):
            one.restore(other.save())
        assert one.step()
