"""The user's own strategies and agents, however they are named."""

import json
import re
import subprocess
import sys
import sysconfig
import venv

import pytest

import quayline
from quayline.tools.scaffold import new
from tests.support import QUAYLINE, ROOT, SMALL, cli

QUICK = {"run.in_process": True, "run.report": False}
EXAMPLES = {
    "region": "impatient_ships.py:ImpatientShips",
    "port": "emptiest_yard.py:EmptiestYard",
    "berth": "shortest_first.py:ShortestFirst",
    "trucks": "shortest_queue.py:ShortestQueue",
    "freeway": "fixed_rate.py:FixedRate",
}
SCRIPT = """
import math
import quayline
from quayline import FreewayCommand
LOWEST = 400
print("the script ran")
def rate(state):
    return LOWEST + math.floor(state.time_s % 60)
class Mine:
    def decide(self, state):
        return FreewayCommand(dict.fromkeys(state.ramps, rate(state)))
result = quayline.run("ramp-burst-metanet", out="out", use={"freeway": Mine}, set={"duration_h": 0.1, "run.report": False})
print(result.tables["meters"].rate_vph.max())
"""


def test_the_examples_are_short_and_run_together(tmp_path):
    paths = (ROOT / "examples" / name.partition(":")[0] for name in EXAMPLES.values())
    assert all(len(path.read_text().splitlines()) < 30 for path in paths)
    use = {role: f"{ROOT}/examples/{name}" for role, name in EXAMPLES.items()}
    result = quayline.run(SMALL, out=tmp_path, use=use, set=QUICK | {"region.patience_h": 0.5})
    assert result.summary.strategies == EXAMPLES
    assert result.kpis["diverted_t"] == 5000
    assert result.kpis["gate_moves"] > 0


@pytest.mark.parametrize("role", EXAMPLES)
def test_what_new_writes_passes_check(tmp_path, role):
    said = new(role, tmp_path / "my idea.py", None)
    result = quayline.check(f"{tmp_path}/my idea.py:MyIdea")
    assert (result.role, result.problems) == (role, [])
    assert result.decisions > 20
    assert 'quayline check "' in said[1]
    with pytest.raises(quayline.InputError, match="never overwritten"):
        new(role, tmp_path / "my idea.py", None)


def test_a_new_scenario_runs(tmp_path):
    assert cli("new", "scenario", cwd=tmp_path).returncode == 0
    assert "ready to run" in cli("check", "my-scenario", cwd=tmp_path).stdout
    result = quayline.run(
        tmp_path / "my-scenario", out=tmp_path / "out", set=QUICK | {"duration_h": 9}
    )
    assert result.kpis["truck_trips"] > 100


@pytest.mark.parametrize(
    ("start", "rate", "kind", "says"),
    [
        (
            "pass",
            "sum(r.speed_kph for r in s.stations.values())",
            "invalid",
            'empty road.*TypeError.*mine.py", line 7',
        ),
        ("pass", "float('nan')", "invalid", "is nan"),
        ("pass", "random.random()", "repeat", "does not repeat"),
        ("self.log = sys.stderr", "600", "state", "self.log is a TextIOWrapper"),
        ("random.seed(1)", "random.random()", "state", "not in globals"),
        ("pass", "time.sleep(99)", "invalid", "it hung.*line 7"),
    ],
)
def test_check_names_what_is_wrong(tmp_path, start, rate, kind, says):
    lines = [
        "import random, sys, time",
        "from quayline import *",
        "class Mine:",
        " def __init__(self):",
        f"  {start}",
        " def decide(self, s):",
    ]
    (tmp_path / "mine.py").write_text(
        "\n".join([*lines, f"  return FreewayCommand(dict.fromkeys(s.ramps, {rate}))"])
    )
    result = quayline.check(f"{tmp_path}/mine.py:Mine", set={"run.step_timeout_s": 2})
    assert {problem.kind for problem in result.problems} == {kind}
    assert any(re.search(says, f"{p.case} {p.text} {p.detail}", re.DOTALL) for p in result.problems)


def test_own_agents_talk_in_their_own_messages_and_are_resumed_like_ours(tmp_path):
    agents = {"spotter": {"agent": f"{ROOT}/examples/jam_watch.py:Spotter", "occupancy_pct": 20}}
    new("agent", tmp_path / "watch.py", None)
    use = {
        "freeway": "none",
        "count": f"{ROOT}/examples/jam_watch.py:Counter",
        "watch": f"{tmp_path}/watch.py:Watch",
    }
    run = quayline.run("ramp-burst-metanet", out=tmp_path / "a", use=use, set={"agents": agents})
    seen = run.tables["detectors"]
    assert (
        run.kpis["jammed_station_h"]
        == pytest.approx((seen.occupancy_pct > 20).sum() / 60, abs=1e-3)
        != 0
    )
    assert (
        run.kpis["slow_readings"]
        == (seen.speed_kph < 50).sum()
        == len(run.tables["watch_Slowdown"])
    )
    assert "jammed_station_h" in run.report.read_text("utf-8")
    assert quayline.resume(run, at_h=1.5, out=tmp_path / "b", set=QUICK).kpis == run.kpis


@pytest.mark.parametrize(
    ("agents", "says"),
    [
        ({"count": {"agent": f"{ROOT}/examples/jam_watch.py:Counter"}}, "count needs Jam"),
        ({"../x": {"agent": "a:B"}}, "that name will not do"),
        ({"x": {}}, "it names no class"),
        ({"x": {"agent": f"{ROOT}/examples/fixed_rate.py:FixedRate"}}, "not a subclass of Agent"),
    ],
)
def test_an_agent_that_cannot_take_part_is_refused(tmp_path, agents, says):
    with pytest.raises(quayline.InputError, match=says):
        quayline.run("ramp-burst-metanet", out=tmp_path / "a", set={"agents": agents})


def test_a_package_in_a_clean_environment_is_listed_and_runs(tmp_path):
    (package := tmp_path / "package").mkdir()
    (package / "far_meters.py").write_text((ROOT / "examples/fixed_rate.py").read_text())
    (package / "pyproject.toml").write_text(
        '[project]\nname = "far-meters"\nversion = "1"\n[project.entry-points."quayline.freeway"]\n'
        'steady = "far_meters:FixedRate"\nbroken = "far_meters:Gone"\n'
        '[build-system]\nrequires = []\nbuild-backend = "hatchling.build"'
    )
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env/bin/python"
    libraries = sysconfig.get_path("purelib")
    (next(tmp_path.glob("env/lib/*/site-packages")) / "ours.pth").write_text(f"{libraries}\n{ROOT}")
    install = [python, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation", package]
    subprocess.run(install, check=True)
    command = [python, "-m", "quayline"]
    listed = " ".join(subprocess.check_output([*command, "list"], text=True).split())
    assert "steady From far_meters." in listed
    assert "broken It does not work" in listed
    flags = [
        "--use",
        "freeway=steady",
        "--set",
        "freeway.rate_vph=450",
        "--set",
        "duration_h=0.1",
        "--set",
        "run.report=false",
    ]
    subprocess.run(
        [*command, "run", "ramp-burst-metanet", "--out", tmp_path / "out", *flags], check=True
    )
    assert quayline.open_run(tmp_path / "out").tables["meters"].rate_vph.max() == 450
    assert "steady" not in cli("list").stdout.replace("steady green", "")


def test_a_class_in_a_plain_script_runs_and_the_script_only_once(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    said = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert said.splitlines() == ["the script ran", "400.0"]
    assert not (tmp_path / "out/logs/freeway.log").read_text()


def test_a_class_in_a_notebook_runs(tmp_path):
    import nbclient
    import nbformat

    cells = [*SCRIPT.split("\nresult = ")[:1], f"result = {SCRIPT.split('result = ')[1]}\nresult"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=tmp_path, kernel_name="python3")
    printed, shown = notebook.cells[1].outputs
    assert (printed.text, "Time in traffic" in shown.data["text/html"]) == ("400.0\n", True)


def test_a_breakpoint_stops_in_the_users_code_or_says_how_to(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from quayline import *\nclass Mine:\n def decide(self, state):\n  breakpoint()\n  return FreewayCommand()"
    )
    command = [
        *QUAYLINE,
        "run",
        "ramp-burst-metanet",
        "--use",
        "freeway=mine.py:Mine",
        "--set",
        "duration_h=0.02",
        "--set",
        "run.report=false",
    ]
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    done = subprocess.run([*command, "--in-process"], input="p state.time_s + 1\nc\n", **options)
    assert (done.returncode, "(Pdb) 61.0" in done.stdout) == (0, True)
    assert "Add --in-process" in subprocess.run(command, **options).stderr
    assert json.loads(cli("check", "freeway=alinea", "--json").stdout)["passed"]
