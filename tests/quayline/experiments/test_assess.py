"""quayline assess: its verdicts, its KPIs, its record, and the bundled plans."""

import hashlib
import json
import re
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import quayline
from quayline.experiments.assess.gauges import gini, recovery_min
from scenarios.roles import STRATEGIES
from tests.quayline.live.support import Client, started
from tests.support import QUAYLINE, ROOT, wait_for

FLAWS = ROOT / "tests/data/planted_flaws.py"
QUICK = {"run.report": False, "run.in_process": True}
BURST = '[[cases]]\nname = "Burst"\nscenario = "ramp-burst-metanet"\n'


def plan(folder, criteria="", case="set = { duration_h = 1 }", top="seeds = 1"):
    path = folder / "plan.toml"
    path.write_text(f'role = "freeway"\n{top}\ncriteria = [{criteria}]\n{BURST}{case}\n')
    return path


def failed(result):
    return {
        (name, v.kpi.name)
        for name, case in result.cases.items()
        for v in case.criteria
        if v.evidence
    }


def command(folder, *words):
    return subprocess.run([*QUAYLINE, *map(str, words)], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("flaw", "case", "kpi"),
    [
        ("FloodsItsRamp", "Spillback", "spillback_min"),
        ("TrustsADeadLoop", "A dead loop", "recovery_min"),
        ("Oscillates", "A slow link", "rate_movement_vph"),
        ("IsSlow", "Calm", "decision_ms"),
        ("Crashes", "A dead loop", "failed_runs"),
    ],
)
def test_a_planted_flaw_fails_the_bundled_plan_on_the_criterion_that_names_it(
    tmp_path, flaw, case, kpi
):
    use = {"freeway": f"{FLAWS}:{flaw}"}
    result = quayline.assess("freeway", use=use, quick=True, cases=[case], out=tmp_path / "out")
    assert not result.passed and failed(result) == {(case, kpi)}
    assert flaw != "Crashes" or result.score is None


def test_a_sound_controller_passes_the_bundled_plan(tmp_path):
    use = {"freeway": f"{FLAWS}:Sound"}
    result = quayline.assess("freeway", use=use, quick=True, out=tmp_path / "out")
    assert result.passed and len(result.cases) == 14 and 0 < result.score < 150


@pytest.mark.parametrize("role", list(STRATEGIES))
def test_each_role_has_a_plan_whose_baseline_scores_0_and_whose_reference_100(tmp_path, role):
    case, reference = {
        "freeway": ("Spillback", "alinea"),
        "berth": ("Calm", "search"),
        "port": ("One terminal closed", "search"),
        "region": ("The whole bay closed", "min-cost-flow"),
        "trucks": ("Slow gates", "appointments-reuse"),
    }[role]
    options = {"quick": True, "cases": [case], "out": tmp_path / "out"}
    best, none = (
        quayline.assess(role, use={role: name}, **options) for name in (reference, "none")
    )
    assert (best.score, none.score, best.passed) == (100, 0, True)
    assert best.cases[case].runs[0].seed == 1001


def test_a_failure_has_its_seed_its_moment_and_commands_and_new_limits_need_no_runs(tmp_path):
    keys = 'set = { duration_h = 1, "traffic.queue_override" = false, "freeway.rate_vph" = 1200 }'
    limits = '{ kpi = "longest_ramp_queue_veh", at_most = %d }, { kpi = "co2_t", at_least = 1 }'
    words = ("assess", plan(tmp_path, limits % 110, keys, "seeds = 2"), "--use", "freeway=fixed")
    done = command(tmp_path, *words, "--out", "out")
    found = json.loads((tmp_path / "out/assessment.json").read_text())
    kpis = found["cases"]["Burst"]["kpis"]
    # Demand rises from 500 to 1,500 in six minutes, so 300 an hour too many come for 0.915 h. The
    # queue passes the ramp's 100 at 0.418 h, and the last of 1,165 to pass came at 0.817 h.
    assert (done.returncode, found["passed"]) == (1, False)
    assert kpis["longest_ramp_queue_veh"] == pytest.approx(274.5, abs=2)
    assert kpis["spillback_min"] == pytest.approx(34.9, abs=1)
    assert kpis["longest_meter_wait_min"] == pytest.approx(11, abs=0.2)
    assert re.search("worst on seed [12], at 01:00:00", done.stdout)
    tests = ElementTree.parse(tmp_path / "out/junit.xml").findall(".//testcase")
    assert [(t.get("classname"), len(t.findall("failure"))) for t in tests] == [
        ("Burst", 1),
        ("Burst", 0),
    ]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<svg" in page and "Signature" in page and "--at-h 1<" in page
    assert hashlib.sha256((tmp_path / "plan.toml").read_bytes()).hexdigest() in page
    repeat = shlex.split(re.search(r"Repeat it +quayline (.*)", done.stdout)[1])
    again = command(tmp_path, *repeat, "--out", "again").stdout
    assert any(run["trace_hash"][:12] in again for run in found["cases"]["Burst"]["runs"])

    made = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/cases/*/*/journal*")}
    plan(tmp_path, limits % 300, keys, "seeds = 2")
    assert command(tmp_path, *words, "--out", "out").returncode == 0
    assert made == {
        path: path.stat().st_mtime_ns for path in tmp_path.glob("out/cases/*/*/journal*")
    }
    assert len(made) == 4 and (tmp_path / "out/earlier/1/report.html").read_text("utf-8") == page


def test_the_bench_changes_no_result_and_an_edited_strategy_is_run_again(tmp_path):
    (mine := tmp_path / "mine.py").write_text(FLAWS.read_text())
    use, path = {"freeway": f"{mine}:Sound"}, plan(tmp_path)
    plain = quayline.run(
        "ramp-burst-metanet", use=use, set=QUICK | {"duration_h": 1}, out=tmp_path / "run"
    )
    first = quayline.assess(path, use=use, out=tmp_path / "out").cases["Burst"].kpis
    assert {name: first[name] for name in plain.kpis} == plain.kpis
    mine.write_text(mine.read_text().replace("70, 25, 0.8", "70, 25, 0.3"))
    second = quayline.assess(path, use=use, out=tmp_path / "out").cases["Burst"].kpis
    assert (first["longest_ramp_queue_veh"], second["longest_ramp_queue_veh"]) == pytest.approx(
        (80, 30), abs=1
    )


def test_a_change_to_a_module_that_the_strategy_imports_from_elsewhere_brings_new_runs(tmp_path):
    (far := tmp_path / "far").mkdir()
    (tmp_path / "near").mkdir()
    (far / "gains.py").write_text("RATE = 0")
    (mine := tmp_path / "near/mine.py").write_text(f"""
import sys
sys.path.insert(0, {str(far)!r})
import gains, quayline
class Mine:
    def decide(self, state):
        return quayline.FreewayCommand({{"Ramp": 600 + gains.RATE}})
""")

    def case():
        use = {"freeway": f"{mine}:Mine"}
        return quayline.assess(plan(tmp_path), use=use, out=tmp_path / "out").cases["Burst"]

    first = case()
    assert case() == first and not list((tmp_path / "out/cases").glob("*/*-try-*"))
    (far / "gains.py").write_text("RATE = 5000")
    assert case().kpis["longest_ramp_queue_veh"] < first.kpis["longest_ramp_queue_veh"] / 2


def test_a_meter_that_is_stuck_on_red_lets_nothing_pass(tmp_path):
    case = """set = { duration_h = 1 }
link = { loss = 1 }
disruptions = [{ kind = "meter_fault", ramp = "Ramp", rate_vph = 0, from_h = 0.3, to_h = 0.5 }]"""
    result = quayline.assess(plan(tmp_path, case=case), use={"freeway": "none"}, out=tmp_path / "o")
    assert result.cases["Burst"].kpis["longest_ramp_queue_veh"] >= 0.2 * 1500
    assert "was never asked" in result.report.read_text("utf-8")


def test_a_delayed_command_acts_late_and_a_cut_link_brings_the_local_plan(tmp_path):
    link = {"delay_s": 300, "fallback_after_s": 400, "cuts": [{"from_h": 0.25, "to_h": 0.5}]}
    keys = QUICK | {"duration_h": 0.75, "links.freeway": link, "traffic.queue_override": False}
    use = {"freeway": f"{ROOT}/examples/fixed_rate.py:FixedRate"}
    rates = (
        quayline.run("ramp-burst-metanet", use=use, set=keys, out=tmp_path / "out")
        .tables["meters"]
        .rate_vph
    )
    # The first request is at minute 1, and the last before the cut at 14. The local plan is 1,200.
    assert list(rates[6:]) == [600] * 20 + [1200] * 9 + [600] * 10
    assert 600 not in list(rates[:6])


def test_what_is_injected_is_not_counted_against_the_strategy(tmp_path):
    case = """set = { duration_h = 2 }
link = { loss = 0.3, cuts = [{ from_h = 0.1, to_h = 0.2 }] }
disruptions = [{ kind = "meter_fault", ramp = "Ramp", rate_vph = 300, from_h = 0.3, to_h = 0.5 }]"""
    kpis = (
        quayline.assess(plan(tmp_path, case=case), use={"freeway": "none"}, out=tmp_path / "out")
        .cases["Burst"]
        .kpis
    )
    # For 0.2 h, 1,200 an hour more arrive than pass.
    assert kpis["longest_ramp_queue_veh"] >= 240
    assert (kpis["missed_share"], kpis["fallbacks"], kpis["spillback_min"]) == (0, 0, 0)


def test_fairness_and_recovery_by_hand():
    assert gini([0, 0, 0, 8], [1, 1, 1, 1]) == 0.75 and gini([2, 2], [5, 9]) == gini([], []) == 0
    assert gini([1, 3], [1, 1]) == 0.25
    calm = [(hour, 100) for hour in range(6)]
    course = list(enumerate([100, 300, 200, 105, 150, 100]))
    assert recovery_min(course, calm, ended_h=1.5, duration_h=5) == 210
    assert recovery_min(calm, calm, ended_h=1.5, duration_h=5) == 0


def outside(tmp_path, path, *flags):
    words = (*QUAYLINE, "assess", path, "--out", tmp_path / "out", *flags)
    return started(*words, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)


def test_a_remote_controller_stays_connected_and_is_told_of_each_case(tmp_path):
    second = BURST.replace('"Burst"', '"Later"') + "set = { duration_h = 0.1, start_h = 1 }"
    path = plan(
        tmp_path,
        '{ kpi = "refused", at_most = 0 }',
        f"set = {{ duration_h = 0.1 }}\n{second}",
        "seeds = 2",
    )
    with outside(tmp_path, path, "--use", "freeway=remote") as process:
        address = re.search(r"at (\S+)\. ", process.stderr.readline())[1]
        client, cases = Client(address, name="Acme 2.1"), {}
        for request in client.requests():
            cases[request["case"]["run"]] = (request["case"]["name"], request["case"]["seed"])
            client.answer(request, "fast" if cases[request["case"]["run"]] == ("Later", 2) else 900)
        client.close()
        assert process.wait(60) == 1
    assert cases == {1: ("Burst", 1), 2: ("Burst", 2), 3: ("Later", 1), 4: ("Later", 2)}
    assert [own["type"] for own in client.heard].count("welcome") == 1
    found = json.loads((tmp_path / "out/assessment.json").read_text())
    assert [case["passed"] for case in found["cases"].values()] == [True, False]
    assert found["cases"]["Later"]["criteria"][0]["evidence"]["seed"] == 2
    assert found["tested"]["It joined as"] == "Acme 2.1"


def test_a_central_system_is_assessed_over_the_same_devices_in_every_run(tmp_path):
    path = plan(
        tmp_path, '{ kpi = "freeway_tts_veh_h", at_most_of_baseline = 0.99 }', top="seeds = 2"
    )
    central = (sys.executable, ROOT / "examples/ntcip_central.py", tmp_path / "out/devices.json")
    with outside(
        tmp_path, path, "--use", "freeway=ntcip", "--pace", 900, "--set", "freeway.deadline_s=60"
    ) as process:
        wait_for((tmp_path / "out/devices.json").exists)
        with started(*central, "--target-pct", 25):
            assert process.wait(120) == 0, process.stderr.read()


def test_a_script_is_assessed_in_sumo_against_a_baseline_in_sumo(tmp_path):
    limits = '{ kpi = "collisions", at_most = 5 }, { kpi = "rate_movement_vph", at_most = 1 }'
    use = {"freeway": str(ROOT / "examples/traci_alinea.py")}
    result = quayline.assess(
        plan(tmp_path, limits, "set = { duration_h = 0.05 }"), use=use, out=tmp_path / "out"
    )
    case = result.cases["Burst"]
    assert result.passed and "collisions" in case.baseline_kpis and case.criteria[1].found is None
    assert "SHA-256 of traci_alinea.py" in result.assessment.tested


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"criteria": '{ kpi = "spilback_min", at_most = 1 }'}, 'criteria.1.kpi.*"spillback_min"'),
        ({"criteria": '{ kpi = "vessel_wait_h", at_most = 1 }'}, "needs the role terminal"),
        ({"criteria": '{ kpi = "co2_t" }'}, "criteria.1: it has no limit"),
        ({"criteria": '{ kpi = "co2_t", at_most = nan }'}, "finite"),
        ({"case": BURST}, "cases.2.name: an earlier case"),
        ({"case": "link = { loss = 10 }"}, "cases.1.link.loss"),
        ({"case": "set = { duraton_h = 1 }"}, 'case "Burst": set.duraton_h: unknown key'),
        (
            {
                "case": 'disruptions = [{ kind = "meter_fault", ramp = "Rmp", from_h = 0, to_h = 1 }]'
            },
            'case "Burst": disruptions.1: .*"Ramp"',
        ),
        ({"top": 'baseline = "remote"'}, "baseline: it must be a strategy that runs here"),
        ({"top": "seeds = 0"}, "seeds"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_starts(tmp_path, parts, message):
    with pytest.raises(quayline.InputError, match=message):
        quayline.assess(plan(tmp_path, **parts), use={"freeway": "alinea"}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_that_holds_anything_else_is_left_alone(tmp_path):
    with pytest.raises(quayline.InputError, match="never overwritten"):
        quayline.assess(plan(tmp_path), use={"freeway": "alinea"}, out=tmp_path)


def test_a_paced_controller_that_dies_is_not_credited_with_the_local_plans_gain(tmp_path):
    path = plan(tmp_path, '{ kpi = "freeway_tts_veh_h", at_most_of_baseline = 2 }')
    with outside(tmp_path, path, "--use", "freeway=remote", "--pace", 2000) as process:
        client = Client(re.search(r"at (\S+)\. ", process.stderr.readline())[1])
        client.answer(next(iter(client.requests())), 900)
        client.close()
        assert process.wait(60) == 1
    found = json.loads((tmp_path / "out/assessment.json").read_text())
    names = {v["kpi"]["name"] for v in found["cases"]["Burst"]["criteria"] if v["evidence"]}
    assert names and names <= {"failed_runs", "fallbacks"}


def test_a_central_system_that_only_polls_fails(tmp_path):
    path = plan(tmp_path, case="set = { duration_h = 0.04 }")
    with outside(tmp_path, path, "--use", "freeway=ntcip", "--pace", 900) as process:
        wait_for((tmp_path / "out/devices.json").exists)
        device = json.loads((tmp_path / "out/devices.json").read_text())[0]
        target = ("-v1", "-c", device["community"], f"{device['host']}:{device['port']}")
        subprocess.run(["snmpget", *target, "1.3.6.1.2.1.1.3.0"], check=True, capture_output=True)
        assert process.wait(60) == 1
    assert "set nothing in any run" in (tmp_path / "out/junit.xml").read_text()


def test_a_link_that_loses_everything_fails_nothing_of_the_strategys(tmp_path):
    criteria = '{ kpi = "spillback_min", at_most = 0 }, { kpi = "decision_ms", at_most = 1 }'
    path = plan(tmp_path, criteria, "link = { loss = 1 }")
    assert quayline.assess(path, use={"freeway": "none"}, out=tmp_path / "out").passed


def test_a_fault_that_begins_after_the_end_is_refused(tmp_path):
    path = plan(tmp_path, case="link = { cuts = [{ from_h = 10, to_h = 60 }] }")
    with pytest.raises(quayline.InputError, match="begins at 10 h, but the run ends at 3 h"):
        quayline.assess(path, use={"freeway": "none"}, out=tmp_path / "out")
