"""Whole studies. Those of one vessel are worked by hand; its scenario file has the numbers."""

import json
import re
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest
from msgspec.structs import replace

import quayline
from quayline.experiments.study.cases import Cases
from quayline.experiments.study.findings import without_useless_intervals
from quayline.experiments.study.wording import answer, rows
from tests.support import ONE_VESSEL, QUAYLINE, ROOT, SMALL, cli, remade, wait_for

FASTER = {"terminal.crane_moves_per_h": "+100%"}
MEASURES = [
    {"name": "Nothing", "setup_usd": 700, "usd_per_day": 240, "after_h": 5},
    {"name": "Early", "set": FASTER, "after_h": 11, "setup_usd": 2000, "payer": "Terminals"},
    {"name": "Late", "set": FASTER, "after_h": 16, "setup_usd": 100},
    {"name": "Always", "set": {"terminal.crane_moves_per_h": "+25%"}, "setup_usd": 500},
]
ODD = "<i id='odd'>Pooling"


def by_hand(folder, **options):
    keys = {"countermeasures": MEASURES} | options.pop("set", {})
    return quayline.study(ONE_VESSEL, out=folder, seeds=2, set=keys, **options)


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    ranges = {
        "costs.vessel_usd_per_day": [2400, 48_000],
        "countermeasures.Nothing.setup_usd": [0, 9],
    }
    return by_hand(tmp_path_factory.mktemp("study") / "s", set={"study.ranges": ranges})


def test_measures_alone_and_together_save_what_the_hand_says(studied):
    plans = studied.plans
    assert list(plans) == [
        "No countermeasure",
        "Nothing",
        "Early",
        "Late",
        "Always",
        "All together",
    ]
    assert plans["No countermeasure"].extra_usd.mean == 10_000
    assert plans["Nothing"].net_usd == quayline.Estimate(-950, (-950, -950))  # 25 h at $10
    saved = {
        name: (p.saved_usd.mean, p.everyday_usd.mean, p.cut_usd.mean, p.net_usd.mean)
        for name, p in plans.items()
    }
    assert saved["Early"] == (5000, 0, 5000, 3000)
    assert saved["Late"] == (2500, 0, 2500, 2400)
    assert saved["Always"] == (2000, 2000, 0, 1500)
    # Together they work at 250 an hour, and are done at 15 h, before Late acts.
    assert saved["All together"] == (6000, 2000, 4000, 6000 - 3550)
    assert (plans["Late"].margin_usd.mean, plans["Late"].net_margin_usd.mean) == (0, -100)
    assert plans["Always"].margin_usd.mean == 1000
    assert plans["Early"].price_by_payer_usd == {"Terminals": 2000}


def test_the_best_set_is_that_of_trying_every_one_and_is_confirmed_on_fresh_seeds(studied):
    # Early and Always: 6,000 - 2,500. Late and Always are done at 17.5 h: 3,500 - 600.
    best = studied.best
    assert (best.measures, best.plan.net_usd.mean, best.is_exhaustive) == (
        ["Early", "Always"],
        3500,
        True,
    )
    assert not set(best.plan.seeds) & set(studied.findings.seeds)
    assert best.plan.cut_share.mean == 0.4
    assert {name: own.mean for name, own in best.adds_usd.items()} == {"Early": 2000, "Always": 500}
    assert [own.net_usd for own in best.ranges] == [(600 - 2500, 12_000 - 2500), (3500, 3500)]
    page = " ".join(studied.report.read_text("utf-8").split())
    assert "no longer pays at one end of the range for the price of a vessel" in page
    assert len(studied.tables["plans"]) == 6
    assert len(studied.tables["runs"]) == 24


@pytest.mark.parametrize(("recovery_h", "is_explained"), [(2, False), (200, True), (None, True)])
def test_a_set_that_seems_to_delay_recovery_is_explained(studied, recovery_h, is_explained):
    best = replace(studied.best, plan=replace(studied.best.plan, recovery_h=recovery_h))
    text = answer(replace(studied.findings, best=best))["What that saves"]
    assert ("later than without it" in text) == is_explained


def test_the_report_is_made_again_from_the_findings_alone(studied):
    page = studied.report.read_text("utf-8")
    assert "Backlog of import containers" in page
    assert remade(studied.folder, leave_out=["variants", "logs"]) == page


def test_a_plan_that_is_a_strategy_has_the_names_of_both_releases_and_one_row(tmp_path):
    result = quayline.study(ROOT / "tests/data/plan-names.toml", out=tmp_path, seeds=1)
    stored = json.loads((tmp_path / "study.json").read_text())
    table = result.tables["plans"].set_index("plan")
    for old, new in [
        ("trucks=appointments", "Truck appointments"),
        ("berth=search", "Berth planning"),
    ]:
        assert result.plans[old] == result.plans[new]
        assert stored["plans"][old] == stored["plans"][new]
        assert stored["runs"][f"{old}, calm"] == stored["runs"][f"{new}, calm"] != []
        assert table.loc[old, "extra_usd"] == table.loc[new, "extra_usd"]
        assert old not in result.report.read_text("utf-8")


def test_a_budget_limits_the_set(tmp_path):
    best = by_hand(tmp_path / "s", budget_usd=1000).best
    assert (best.measures, best.plan.net_usd.mean) == (["Late", "Always"], 2900)


def test_runs_go_on_until_the_port_has_recovered_or_say_that_it_has_not(tmp_path):
    short = {"duration_h": 12, "countermeasures": MEASURES[1:2]}
    found = by_hand(tmp_path / "on", set=short).findings
    assert found.horizon_h >= 20
    assert found.plans["No countermeasure"].recovery_h == pytest.approx(5.5, abs=0.5)
    cut_off = by_hand(tmp_path / "off", set=short | {"study.longest_h": 13})
    assert cut_off.plans["No countermeasure"].recovery_h is None
    assert "had not recovered after 13 hours" in cut_off.report.read_text("utf-8")


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path):
    path, out = tmp_path / "measures.toml", tmp_path / "s"
    path.write_text(
        f'base = "{ONE_VESSEL.as_posix()}"\n[[countermeasures]]\nname = "Early"\nafter_h = 11\n'
        "set = { terminal.crane_moves_per_h = 50 }\n"
    )
    command = ["study", path, "--seeds", "4", "--jobs", "1", "--out", out]
    with subprocess.Popen(
        [*QUAYLINE, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as first:
        wait_for((out / "report.html").exists)
        first.send_signal(signal.SIGINT)
        assert first.wait(60) == 130
    made = {file: file.stat().st_mtime_ns for file in out.rglob("outcome.json")}
    assert json.loads((out / "study.json").read_text())["status"] == "interrupted"
    assert cli(*command, "--seed", 5).returncode == 2  # another study is not written over it
    assert cli(*command).returncode == 0
    assert {file: file.stat().st_mtime_ns for file in made} == made
    assert json.loads((out / "study.json").read_text())["best"]["plan"]["net_usd"]["mean"] == 5000


RANDOM_PORT = ROOT / "tests/agents/costs/two-quays.toml"
FIVE_MEASURES = {
    "duration_h": 72,
    "roles": ["events", "port", "berth", "terminal", "costs"],
    "sample": 0.05,
    "terminal.period_s": 7200,
    "study.longest_h": 72,
    "disruptions": [{"kind": "quay_closure", "quay": "A", "from_h": 5, "to_h": 30}],
    "countermeasures": [
        {"name": "Faster", "set": {"terminal.crane_moves_per_h": "+30%"}, "setup_usd": 9000},
        {"name": "Shared", "use": {"port": "earliest"}, "setup_usd": 1000},
        {"name": "No breaks", "set": {"terminal.crane_working_share": 0.9}, "setup_usd": 5e6},
        {"name": "Larger yards", "set": {"quays.*.yard_capacity_boxes": "+9%"}, "setup_usd": 1e6},
        {"name": "Shorter dwell", "set": {"terminal.truck_dwell_days": 2}, "setup_usd": 1e6},
    ],
}


def test_the_findings_are_the_same_at_once_in_parts_and_on_dask(tmp_path, monkeypatch, caplog):
    from distributed import LocalCluster

    caplog.set_level("INFO", "quayline")
    monkeypatch.chdir(tmp_path)
    study = partial(quayline.study, RANDOM_PORT, set=FIVE_MEASURES, runs=115)
    whole = study(out="whole", jobs=2)
    assert not whole.best.is_exhaustive
    most = int(re.search(r"at most (\d+) runs", caplog.messages[0])[1])
    assert len(list(whole.folder.rglob("outcome.json"))) <= most <= 115
    assert any("the advice will take" in message for message in caplog.messages)

    part = study(minutes=1e-6, jobs=1)
    assert (part.findings.capped_min, part.findings.seeds, part.best) == (1e-6, [1], None)
    page = part.report.read_text("utf-8")
    assert page.index("This study is not finished") < page.index("What it costs")
    assert page.count("<td>cannot be judged") == 6
    again = study(minutes=1e-6, jobs=1)
    assert again.folder == part.folder
    assert again.findings.run_count > part.findings.run_count
    on_loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **on_loopback) as cluster:
        study(scheduler=cluster.scheduler_address)
    assert (part.folder / "study.json").read_bytes() == (whole.folder / "study.json").read_bytes()


def test_a_price_range_scales_the_mean_of_all_fresh_seeds_and_not_one_seeds_amount(tmp_path):
    keys = FIVE_MEASURES | {"countermeasures": FIVE_MEASURES["countermeasures"][:1]}
    ranged = keys | {"study.ranges": {"costs.vessel_usd_per_day": [5000, 200_000]}}
    found = quayline.study(RANDOM_PORT, out=tmp_path / "range", seeds=3, set=ranged).best.ranges[0]
    dearer = keys | {"costs.vessel_usd_per_day": 200_000}
    best = quayline.study(RANDOM_PORT, out=tmp_path / "end", seeds=3, set=dearer).best
    assert found.extra_usd[1] == pytest.approx(best.baseline.extra_usd.mean, rel=0.001)
    assert found.net_usd[1] == pytest.approx(best.plan.net_usd.mean, rel=0.001)


@pytest.mark.parametrize(("quay", "is_excluded"), [("*", True), ("1", True), ("B", False)])
def test_two_values_for_one_quay_exclude_each_other_however_it_is_named(quay, is_excluded):
    measures = [
        {"name": "First", "set": {"quays.A.cranes": 9}},
        {"name": "Second", "set": {f"quays.{quay}.cranes": 10}},
    ]
    cases = Cases(RANDOM_PORT, FIVE_MEASURES | {"countermeasures": measures}, None)
    assert cases.all == ({"First"} if is_excluded else {"First", "Second"})


def test_an_interval_that_says_nothing_is_not_shown(studied):
    def shown(low_usd, high_usd):
        plan = replace(studied.plans["Late"], net_usd=quayline.Estimate(0, (low_usd, high_usd)))
        found = replace(studied.findings, plans=studied.plans | {"Late": plan})
        row = next(r for r in rows(without_useless_intervals(found).plans) if r[0] == "Late")
        return row[1], row[6]

    assert shown(-9000, 9000) == ("not clear", "−9.0 to 9.0")  # the disruption costs 10,000
    assert shown(2, 9)[0] == "negligible"
    assert shown(-11_000, 11_000) == ("cannot be judged", "")


def test_a_study_is_the_differences_of_plain_runs_told_in_words(small, tmp_path, browser):
    path = small / "scenario.toml"
    text = f'\n[[countermeasures]]\nname = "{ODD}"\nuse = {{ port = "earliest" }}\n'
    text += '[[disruptions]]\nkind = "gate_closure"\nquay = "*"\nfrom_h = 0.2\nto_h = 1\n'
    text += '[practice]\nuse = { trucks = "appointments" }\n[port.earliest]\naway_h = 0\n'
    path.write_text(path.read_text() + text)
    same = {"duration_h": 1.5, "traffic.engine": "metanet", "study.longest_h": 1.5}
    keys = [part for key, value in same.items() for part in ("--set", f"{key}={value}")]
    done = cli("study", small, "--seeds", 1, "--coupling", "--out", tmp_path / "s", *keys)
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "s/study.json").read_text())
    use = dict.fromkeys(("region", "port", "berth", "freeway"), "none") | {"trucks": "appointments"}
    disrupted, calm = (
        quayline.run(
            small, out=tmp_path / name, use=use, set=same | {"run.report": False} | more
        ).kpis
        for name, more in (("a", {}), ("b", {"disruptions": []}))
    )
    baseline, extra_usd = (
        found["plans"]["No countermeasure"],
        disrupted["cost_usd"] - calm["cost_usd"],
    )
    assert baseline["extra_usd"]["mean"] == pytest.approx(extra_usd, abs=0.02) != 0
    assert sum(baseline["extra_by_payer_usd"].values()) == pytest.approx(extra_usd, abs=0.1)
    assert "freeway_tts_veh_h" not in found["fixed_times"]["All together"]["extra_kpis"]
    page = browser.new_page()
    page.goto((tmp_path / "s/report.html").as_uri())
    for words in (
        "today's practice (truck appointments)",
        "Who pays",
        "one seed",
        "fixed truck times",
        ODD,
    ):
        assert words in page.inner_text("main")
        assert words in " ".join(done.stdout.split())
    assert page.locator("#odd").count() == 0
    one = tmp_path / "s" / found["runs"]["All together"][0]
    assert not (one / "report.html").exists()
    assert cli("report", one).returncode == 0
    assert (one / "tables/costs.csv").exists()


@pytest.mark.slow
def test_a_measure_on_the_road_gets_five_coupled_seeds_while_others_get_more(small, tmp_path):
    keys = {
        "duration_h": 1,
        "traffic.engine": "metanet",
        "disruptions": [{"kind": "gate_closure", "quay": "*", "from_h": 0.2, "to_h": 0.6}],
        "countermeasures": [
            {"name": "Meters", "use": {"freeway": "alinea"}, "setup_usd": 1e8},
            {"name": "Nothing", "setup_usd": 700},
        ],
        "study": {"quick": True, "longest_h": 1},
    }
    result = quayline.study(small, out=tmp_path / "s", set=keys)
    first = result.findings.seeds[0]
    assert result.plans["Meters"].seeds == list(range(first, first + 5))
    assert "freeway_tts_veh_h" in result.plans["Meters"].extra_kpis
    assert len(result.plans["Nothing"].seeds) == 8
    assert result.plans["Nothing"].net_usd.mean == -700
    assert result.best.measures == []


def test_a_shared_beginning_gives_the_result_of_a_whole_run(tmp_path):
    measure = {
        "name": "Gangs",
        "set": {"labour.extra_gangs": 4, "calls.sweepers_per_week": 3},
        "after_h": 1,
    }
    keys = {
        "duration_h": 90,
        "study.longest_h": 90,
        "countermeasures": [measure],
        "calls.notice_h": 5,
    }
    keys["disruptions"] = [{"kind": "quay_closure", "quay": "A", "from_h": 40, "to_h": 50}]
    result = quayline.study(RANDOM_PORT, out=tmp_path / "s", seeds=1, jobs=1, set=keys)
    shared = quayline.open_run(result.folder / result.findings.runs["Gangs"][0])
    assert shared.summary.resumed_from_h == 36
    assert quayline.run(shared.folder, out=tmp_path / "whole").trace_hash == shared.trace_hash


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"set": {"disruptions": []}}, "no disruption to study"),
        ({"set": {"countermeasures": [{"name": "A", "use": {"port": "serch"}}]}}, "search"),
        ({"set": {"countermeasures": [{"name": "A", "set": {"seed": 2}}]}}, "seed cannot change"),
        ({"set": {"countermeasures": [{"name": "A", "set": {"trucks.fleet": -1}}]}}, '"A".*fleet'),
        ({"set": {"study.ranges": {"trucks.fleet": [1]}}}, "two numbers"),
        ({"set": {"study.ranges": {"trucks.fleat": [500, 900]}}}, "fleat"),
        (
            {"set": {"roles": ["events", "traffic", "freeway", "costs"]}, "coupling": True},
            "trucks and a road",
        ),
        ({"seeds": 0}, "seeds=0"),
        ({"runs": 3}, "needs .* runs on one seed"),
        ({"budget_usd": -1}, "budget_usd is -1"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused_before_it_starts(tmp_path, options, says):
    with pytest.raises(quayline.InputError, match=says):
        quayline.study(SMALL, out=tmp_path / "s", **options)
    assert not (tmp_path / "s").exists()


def test_a_study_shows_one_baseline_that_has_recovered_and_names_its_seeds(tmp_path):
    scenario = Path(__file__).parents[2] / "data" / "two-answers.toml"
    keys = {"sample": 0.01, "terminal.period_s": 14400, "trucks.period_s": 14400}
    keys |= {"destinations": [], "trucks.exports_per_week": 0, "costs.period_s": 86_400}
    result = quayline.study(scenario, seeds=1, out=tmp_path / "study", set=keys, jobs=2)
    best, page = result.findings.best, result.report.read_text("utf-8")
    assert result.findings.horizon_h > 672
    assert best.baseline.recovery_h is not None
    assert max(best.backlog_boxes["No countermeasure"]) == pytest.approx(
        best.baseline.peak_boxes, abs=1
    )
    assert f"peaked at {best.baseline.peak_boxes:,.0f}" in page
    assert "These results are from seed 1001." in page
    assert "The lines are from seed 1001." in page
    assert page.index("gain in the disruption") < page.index("with no disruption too")
