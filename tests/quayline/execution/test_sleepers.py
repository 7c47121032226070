"""An agent with `wakes_on_message = False`, in a whole run."""

import quayline
from tests.support import SMALL

COUNTER = """
from quayline import Agent, DetectorReadings, Tally
class Counter(Agent):
    reads, period_ms, wakes_on_message = (DetectorReadings,), 300_000, False
    steps = readings = 0
    def step(self, turn):
        self.steps += 1
        self.readings += len(turn.inbox)
    def tally(self, time_s):
        return Tally({"steps": self.steps, "readings": self.readings})
"""


def test_it_steps_only_on_its_period_and_its_waiting_mail_survives_a_checkpoint(tmp_path):
    (tmp_path / "counter.py").write_text(COUNTER)
    keys = {"roles": ["traffic", "freeway"], "traffic.engine": "metanet", "run.report": False}
    use = {"counter": f"{tmp_path}/counter.py:Counter"}
    run = quayline.run(SMALL, out=tmp_path / "a", use=use, set=keys | {"run.checkpoint_h": 0.05})
    # At 0, 300, 600 and 720 s. A reading comes each 30 s, and the last is sent too late.
    assert (run.kpis["steps"], run.kpis["readings"]) == (4, 23)
    fork = quayline.resume(run, at_h=0.12, out=tmp_path / "b")
    assert (fork.summary.resumed_from_h, fork.kpis) == (0.1, run.kpis)
