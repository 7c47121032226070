"""The records of KPIs, and the KPIs of a user's agents."""

import json

import pytest

import quayline
from broker.journal import Tallies
from quayline import Kpi, Tally
from quayline.execution.run_folder import rebuild_report
from quayline.experiments.compare.findings import Comparison, differences
from quayline.experiments.compare.report import difference_rows
from quayline.results.formatting import progress_clock
from quayline.results.kpis import KPIS, headline_kpi, shown_kpis
from quayline.results.summary import add_up
from tests.support import SMALL, Played

QUICK = {"run.in_process": True, "run.report": False, "traffic.engine": "metanet"}
ROAD = QUICK | {"roles": ["traffic", "freeway", "costs"], "duration_h": 0.05}
QUIET = 'Kpi("quiet_h", "Quiet time", "h", "higher", "Hours with no noise", ("overview", "sweep"))'


def agent(folder, name, kpis="()", returns="{}"):
    """Write an agent with these declarations and this tally, and return its scenario key."""
    (folder / f"{name}.py").write_text(
        "from quayline import Agent, Kpi, Tally\n"
        f"class Mine(Agent):\n    kpis = {kpis}\n    def step(self, turn): pass\n"
        f"    def tally(self, time_s): return Tally({returns})\n"
    )
    return {f"agents.{name}.agent": f"{folder / name}.py:Mine"}


def test_the_records_are_exactly_the_kpis_that_each_role_returns(tmp_path):
    cargo = {"barges": {"calls_h": [6.1], "length_m": 20}, "calls__transship_share": 0.5}
    run = Played(
        tmp_path, traffic__engine="metanet", traffic__long_delay__later_share=0.1, **cargo
    ).complete()
    last = [record for record in run.records if isinstance(record, Tallies)][-1]
    returned = {(role, name) for role, tally in last.roles.items() for name in tally.kpis}
    returned.add(("traffic", "other_roads_veh_h"))  # only on a user's network; see test_own_roads
    of_projects = {("traffic", "network_delay_veh_h"), ("traffic", "longest_queue_veh")}
    assert returned | of_projects == {(kpi.role, kpi.name) for kpi in KPIS.values()}


def test_each_role_is_judged_by_the_kpi_that_it_acts_on():
    roles = ("region", "port", "berth", "trucks", "freeway", "mine")
    assert [headline_kpi(role).name for role in roles] == [
        *("cost_usd", "vessel_wait_h", "vessel_wait_h"),
        *("truck_turn_min", "freeway_tts_veh_h", "cost_usd"),
    ]


def test_an_overview_has_ours_first_and_an_undeclared_kpi_under_its_name():
    shown = shown_kpis(["mine", "gate_visits", "co2_t", "cost_usd"], [])
    assert [kpi.label for kpi in shown] == ["Cost", "CO₂", "mine"]


def test_a_declared_kpi_is_reported_when_the_agents_code_is_gone(tmp_path):
    keys = ROAD | agent(tmp_path, "ear", f"({QUIET},)", '{"quiet_h": 2.5}')
    folder = quayline.run(SMALL, out=tmp_path / "out", set=keys).folder
    (declared,) = json.loads((folder / "summary.json").read_text())["declared_kpis"]
    assert (declared["label"], declared["direction"]) == ("Quiet time", "higher")
    for path in tmp_path.rglob("ear.py"):
        path.write_text("raise SystemExit('the code was loaded')")
    page = rebuild_report(folder).report.read_text("utf-8")
    assert '<dt>Quiet time</dt><dd class="value">2.5 h</dd><dd>Hours with no noise</dd>' in page


@pytest.mark.parametrize(
    ("first", "second", "says"),
    [
        ('(Kpi("cost_usd", "Mine"),)', "()", 'a declares the KPI "cost_usd", which is built in'),
        (f"({QUIET},)", f"[{QUIET}]", 'b declares the KPI "quiet_h", which a declares already'),
        ('(Kpi("x", "X", direction="up"),)', "()", "a: `kpis` must be .* 'up'"),
        (f"({QUIET}, object())", "()", "a: `kpis` must be a tuple of valid Kpi records"),
    ],
)
def test_a_bad_declaration_is_refused_before_the_run(tmp_path, first, second, says):
    keys = ROAD | agent(tmp_path, "a", first) | agent(tmp_path, "b", second)
    with pytest.raises(quayline.InputError, match=says):
        quayline.run(SMALL, out=tmp_path / "out", set=keys)
    assert not (tmp_path / "out").exists()


def test_an_agent_that_returns_our_name_runs_and_does_not_overwrite_ours(tmp_path):
    alone = quayline.run(SMALL, out=tmp_path / "alone", set=ROAD)
    keys = ROAD | agent(tmp_path, "toll", '["its own use of the name"]', '{"cost_usd": -7}')
    result = quayline.run(SMALL, out=tmp_path / "out", set=keys)
    assert result.kpis == alone.kpis | {"toll.cost_usd": -7}


def test_an_agent_that_replaces_ours_returns_its_kpis_under_their_names():
    assert add_up(Tallies(0, {"bill": Tally({"cost_usd": 3})}))[0] == {"cost_usd": 3}


def test_a_name_that_two_agents_return_stays_with_the_one_that_declares_it():
    tallies = Tallies(0, {"a": Tally({"x": 1}), "b": Tally({"x": 2})})
    assert add_up(tallies, {"a": [Kpi("x", "X")]})[0] == {"x": 1, "b.x": 2}
    assert add_up(tallies)[0] == {"a.x": 1, "x": 2}


def test_a_comparison_judges_each_difference_by_its_direction():
    names = ("cost_usd", "berth_on_arrival", "truck_trips", "quiet_h")
    kpis = {"old": [dict.fromkeys(names, 1)] * 2, "new": [dict.fromkeys(names, 0.5)] * 2}
    comparison = Comparison(
        status="complete",
        seeds=[1, 2],
        variants=differences(kpis),
        runs={},
        failures=[],
        declared_kpis=[Kpi("quiet_h", "Quiet time", "h", "higher")],
    )
    _, *rows = difference_rows(comparison)
    verdicts = [row[-1] for row in rows[1::2]]
    assert verdicts == ["lower (better)", "lower (worse)", "lower", "lower (worse)"]
    assert rows[-2][:3] == ["Quiet time", "old", "1 h"]


def test_a_comparison_and_a_sweep_show_a_declared_kpi(tmp_path):
    keys = ROAD | agent(tmp_path, "ear", f"({QUIET},)", '{"quiet_h": self.context.seed}')
    same = {"use": {"freeway": ["none", "fixed"]}, "seeds": 1, "seed": 3, "set": keys, "jobs": 1}
    compared = quayline.compare(SMALL, out=tmp_path / "compare", **same)
    assert "Quiet time" in compared.report.read_text("utf-8")
    swept = quayline.sweep(SMALL, out=tmp_path / "sweep", **same)
    assert "Quiet time is 3 h throughout." in swept.report.read_text("utf-8")


def test_progress_counts_days_from_one():
    day_s = 86_400
    assert progress_clock(3 * day_s + 15_000, 14 * day_s) == "Day 4 of 14, 04:10"
    assert progress_clock(14 * day_s, 14 * day_s) == "Day 14 of 14, 24:00"
    assert progress_clock(22_200, 28_800) == "06:10 of 08:00"
