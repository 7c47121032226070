"""Whole agents outside the run: their deadline, their record, and the repeat without them."""

import pytest

import quayline
from tests.quayline.live.support import LiveRun
from tests.support import ROOT, SMALL, table

SLOW = """
import time
from agents.{role}.agent import {name}
class Slow({name}):
    steps = 0
    def step(self, turn):
        self.steps += 1
        time.sleep(1.5 if self.steps == 5 else 0)
        super().step(turn)
"""
FLAGS = ("--set", "traffic.engine=metanet", "--in-process", "--set", "run.checkpoint_h=0.05")
FLAGS += ("--use", "region=none", "--use", "port=earliest", "--use", "berth=none")


def slow(folder, role):
    (folder / "slow.py").write_text(SLOW.format(role=role, name=f"{role.title()}Agent"))
    return f"{role}={folder}/slow.py:Slow"


@pytest.mark.parametrize(("role", "late_mode"), [("costs", "hold"), ("terminal", "remote")])
def test_a_late_agent_misses_and_the_run_repeats_without_it(tmp_path, role, late_mode):
    """The ledgers need the terminal's messages, so its late answer is awaited and applied."""
    rules = ("deadline_s=300", "max_miss_share=0")
    flags = [word for rule in rules for word in ("--set", f"remote_rules.{role}.{rule}")]
    with LiveRun(tmp_path, *FLAGS, *flags, "--use", f"{role}=remote", "--pace", 600) as run:
        run.agent(slow(tmp_path, role))
        summary = run.end(status=1)
    assert summary["status"] == "complete" and f"{role} broke its limit" in run.output
    late = [row for row in table(run.folder, "requests") if row["outcome"] == "late"]
    assert late and {(row["role"], row["mode"]) for row in late} == {(role, late_mode)}
    again = quayline.run(run.folder, out=tmp_path / "again", set={"run.report": False})
    assert (again.trace_hash, again.kpis) == (summary["trace_hash"], summary["kpis"])
    outcomes = summary["live"]["controllers"][role]["outcomes"]
    assert again.summary.live.controllers[role].outcomes == outcomes


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("remote_rules.costs.dedline_s", 5, 'unknown key. Did you mean "deadline_s"'),
        ("remote_rules.freeway.deadline_s", 5, 'no role without a strategy "freeway"'),
        ("countermeasures", [{"name": "A", "payer": "TERMINALS"}], 'Did you mean "Terminals"'),
    ],
)
def test_a_misspelt_key_or_choice_is_refused_with_the_right_one(tmp_path, key, value, says):
    with pytest.raises(quayline.InputError, match=says):
        quayline.run(SMALL, out=tmp_path, set={key: value})


def test_a_carrier_with_no_class_in_the_run_moves_cargo_from_outside(tmp_path):
    with LiveRun(tmp_path, *FLAGS, "--use", "ferry=remote") as run:
        run.agent(f"ferry={ROOT}/tests/data/carriers.py:Once")
        run.end()
    (order,) = table(run.folder, "cargo")
    assert (order["carrier"], order["empties"]) == ("ferry", "7")
