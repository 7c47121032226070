"""TraCI scripts and other clients, against real SUMO."""

import json
import os
import shlex
import socket
import struct
import subprocess
import sys
import textwrap

import psutil
import pytest
import traci

import quayline
from sumo_net import programs
from tests.quayline.live.support import LiveRun
from tests.quayline.projects.support import project
from tests.support import ROOT, SMALL, cli, outside_data, table, wait_for

QUICK = {"run.in_process": True, "run.report": False, "freeway.baseline": ""}
START_S, END_S = 6 * 3600, 6 * 3600 + 720
OPENING = f"""
import json, os, sys, time
import traci
START, END, out = {START_S}, {END_S}, {{}}
now = traci.simulation.getTime
traci.start(["sumo", "-c", "any.sumocfg"])
"""
CLOSING = """
traci.close()
with open(__file__ + ".json", "w") as file:
    json.dump(out, file)
"""
TO_THE_END = "while now() < END:\n    traci.simulationStep()\n"
RED = 'traci.trafficlight.setRedYellowGreenState("meter0", "r")\n'


def script(folder, body, opening=OPENING):
    (path := folder / "mine.py").write_text(opening + textwrap.dedent(body) + CLOSING)
    return path


def run(folder, body, scenario=SMALL, keys=(), opening=OPENING, **options):
    keys = QUICK | {"freeway.script": str(script(folder, body, opening))} | dict(keys)
    return quayline.run(scenario, out=folder / "out", use={"freeway": "traci"}, set=keys, **options)


def written(folder):
    return json.loads((folder / "mine.py.json").read_text())


def ramp_flows(result):
    """By the second, from the start, at which each period ends."""
    rows = result.tables["meters"]
    return dict(zip(rows.time_s + 30 - START_S, rows.flow_vph, strict=True))


def test_a_script_that_only_watches_sees_the_trucks_and_equals_its_baseline(tmp_path):
    ids = quayline.ids(SMALL)
    body = f"""
    traci.simulation.subscribe([traci.constants.VAR_DEPARTED_VEHICLES_IDS])
    out.update(trucks=0, times=[], subscribed=set())
    while now() < END:
        traci.simulationStep(now() + 45)
        out["times"].append(now() - START)
        out["subscribed"] |= set(traci.lane.getAllSubscriptionResults())
        [new] = traci.simulation.getSubscriptionResults().values()
        out["trucks"] += sum(v.startswith({ids.port_truck_prefix!r}) for v in new)
    out["subscribed"] = list(out["subscribed"])
    for domain in ("edge", "trafficlight", "inductionloop"):
        out[domain] = getattr(traci, domain).getIDList()
    """
    keys = {"freeway.baseline": "none", "run.report": True, "run.in_process": False}
    result = run(tmp_path, body, keys=keys)
    seen, judged = written(tmp_path), result.summary.live.controllers["freeway"]
    assert seen["times"] == list(range(45, 721, 45)) and not seen["subscribed"]
    trips = result.tables["truck_trips"]
    assert 0 < trips.arrived_s.notna().sum() <= seen["trucks"] <= len(trips)
    for domain, kinds in {
        "edge": ("mainline", "ramp"),
        "trafficlight": ("meter",),
        "inductionloop": ("station", "merge", "passage"),
    }.items():
        assert set(seen[domain]) == {i for p in ids.parts if p.kind in kinds for i in p.ids}
    assert (judged.outcomes, judged.saving, judged.remarks) == ({"answered": 24}, 0, [])
    assert judged.baseline_kpis == result.kpis
    assert "Controller under test: freeway" in result.report.read_text("utf-8")


def test_a_run_repeats_and_forks_without_its_script(tmp_path):
    body = f"{RED}traci.lane.setMaxSpeed('d2.m0_0', 5)\n{TO_THE_END}"
    first = run(tmp_path, body, keys={"run.report": True, "run.checkpoint_h": 0.05})
    assert not any(ramp_flows(first)[s] for s in range(60, 721, 30))
    (tmp_path / "mine.py").unlink()
    assert quayline.run(first.folder, out=tmp_path / "again").trace_hash == first.trace_hash
    with pytest.raises(quayline.InputError, match="there is no file"):
        quayline.run(first.folder, out=tmp_path / "other", seed=9)
    fork = quayline.resume(first, at_h=0.1, use={"freeway": "none"}, out=tmp_path / "fork")
    flows = ramp_flows(fork)
    assert not any(flows[s] for s in range(60, 361, 30))
    assert sum(flows[s] for s in range(390, 721, 30)) / 12 > 700  # the demand, and the queue
    spent = [run.kpis["freeway_tts_veh_h"] for run in (fork, first)]
    assert spent[0] < spent[1]


def test_what_would_break_the_accounts_is_refused_and_the_script_goes_on(tmp_path):
    body = """
    while not (trucks := [v for v in traci.vehicle.getIDList() if v.startswith("p_")]):
        traci.simulationStep()
    car = next(v for v in traci.vehicle.getIDList() if v.startswith("c_"))
    for name, attempt in {
        "load": lambda: traci.load(["-c", "other.sumocfg"]),
        "truck": lambda: traci.vehicle.remove(trucks[0]),
        "car": lambda: traci.vehicle.remove(car),
        "target": lambda: traci.vehicle.changeTarget(trucks[0], "m1"),
        "reroute": lambda: traci.vehicle.rerouteTraveltime(trucks[0]),
        "add": lambda: traci.vehicle.add("new", ""),
        "pending": traci.simulation.clearPending,
        "scale": lambda: traci.simulation.setScale(0),
        "state": lambda: traci.simulation.saveState("state.xml"),
        "unknown": lambda: traci.lane.setMaxSpeed("nowhere_0", 1),
    }.items():
        try:
            attempt()
        except traci.TraCIException as error:
            out[name] = str(error)
    traci.vehicle.setColor(trucks[0], (0, 0, 0))
    traci.gui.setZoom("View #0", 200)
    traci.setOrder(0)
    traci.simulationStep(float(END))
    """
    result = run(tmp_path, body, keys={"freeway.max_refused": 0})
    errors = written(tmp_path)
    assert "not known" in errors.pop("unknown")
    assert len(errors) == 9 and all("Quayline does not let" in text for text in errors.values())
    assert 'remove the port truck "p_' in errors["truck"]
    assert result.status == "complete" and not result.passed


@pytest.mark.parametrize(
    ("body", "says", "detail"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero, 40 s into the run", "mine.py"),
        ("try:\n    {}[1]\nfinally:\n    traci.close()", "raised KeyError: 1, 40 s", "{}[1]"),
        ("time.sleep(600)", "hung: it did not step through a control period within 3 s", "line 9"),
        ("while True:\n    now()", "hung", "mine.py"),
        ("os.kill(os.getpid(), 9)", "was killed by signal 9", ""),
        ("traci.getConnection()._socket.close()\ntime.sleep(600)", "disconnected 40 s", ""),
        ("traci.getConnection()._socket.send(b'GET / HTTP')\nnow()", "broke the protocol", ""),
        ("", "ended early, 40 s into the run of 720 s", ""),
    ],
)
def test_a_script_that_fails_is_named_and_leaves_no_process(tmp_path, body, says, detail):
    body = f"out['pid'] = os.getpid()\ntraci.simulationStep(START + 40.0)\n{body}"
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(quayline.RunFailed) as failed:
        run(tmp_path, body, keys={"run.step_timeout_s": 3})
    failure = failed.value.result.summary.failure
    assert failure.role == "freeway" and f"the script mine.py {says}" in failure.cause
    assert detail in failure.detail
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX signals.")
@pytest.mark.parametrize(("signal", "role"), [("SIGKILL", "traffic"), ("SIGSEGV", "freeway")])
def test_a_script_is_blamed_for_a_crash_of_sumo_but_not_for_a_kill(tmp_path, signal, role):
    body = f"""
    import psutil, signal, threading
    traci.simulationStep(START + 40.0)
    [sumo] = [p for p in psutil.Process().parent().children() if "--remote-port" in p.cmdline()]
    sumo.suspend()
    threading.Timer(1, lambda: (sumo.send_signal(signal.{signal}), sumo.resume())).start()
    traci.vehicle.getIDCount()
    """
    with pytest.raises(quayline.RunFailed) as failed:
        run(tmp_path, body)
    failure = failed.value.result.summary.failure
    assert failure.role == role and "died: it was killed by signal" in failure.cause
    assert ("the script mine.py sent the command" in failure.cause) == (role == "freeway")


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("import traci\n", "ended without calling traci.start"),
        ("import traci, nothing_of_that_name\n", "raised ModuleNotFoundError"),
        ("import traci\ntraci.start(['sumo', '--step-length=0.3'])\n", "must divide a second"),
    ],
)
def test_a_script_that_cannot_join_is_named(tmp_path, text, says):
    (path := tmp_path / "mine.py").write_text(text)
    done = cli("run", SMALL, "--use", f"freeway={path}", "--out", tmp_path / "out")
    assert done.returncode == 1 and "freeway" in done.stderr and "the script mine.py" in done.stderr
    assert says in done.stderr


def test_a_script_that_outlasts_the_run_may_finish_or_is_cut_off(tmp_path):
    run(tmp_path, "traci.simulationStep(END + 60.0)\nout['at'] = now()")
    assert written(tmp_path) == {"at": END_S + 60}
    (other := tmp_path / "other").mkdir()
    result = run(other, "while True:\n    traci.simulationStep()", keys={"run.step_timeout_s": 2})
    assert "was cut off" in result.summary.live.controllers["freeway"].remarks[0]


def test_in_a_paced_run_a_late_script_misses_and_the_local_plan_stands_in(tmp_path):
    body = f"""
    traci.simulationStep(START + 100.0)
    while not os.path.exists(__file__ + ".go"):
        time.sleep(0.01)
    traci.lane.setMaxSpeed("m0_0", 1)  # too late
    traci.simulationStep()
    out["limit"] = traci.lane.getMaxSpeed("m0_0")
    {RED.strip()}
    traci.simulationStep(float(END))
    """
    keys = {
        "script": script(tmp_path, body),
        "fallback_after_s": 60,
        "deadline_s": 25,
        "fixed.rate_vph": 360,
        "baseline": '""',
    }
    flags = [word for key, value in keys.items() for word in ("--set", f"freeway.{key}={value}")]
    flags += ["--set", "traffic.queue_override=false", "--set", "run.checkpoint_h=0.1"]
    with LiveRun(tmp_path, "--use", "freeway=traci", "--pace", 60, *flags) as live:
        wait_for(lambda: any(live.folder.glob("checkpoints/*")))
        (tmp_path / "mine.py.go").touch()
        summary = live.end()
    modes = [row["mode"] for row in table(live.folder, "requests")]
    assert modes[:5] == ["remote"] * 3 + ["hold", "fallback"] and modes[-1] == "remote"
    meters = table(live.folder, "meters")
    assert [row["rate_vph"] != "" for row in meters[1:]] == [m == "fallback" for m in modes[:-1]]
    assert float(meters[-1]["flow_vph"]) == 0  # the script's red, which had to wait its turn
    assert written(tmp_path)["limit"] == pytest.approx(100 / 3.6, abs=0.01)
    assert "The script mine.py was late" in live.output
    again = quayline.run(live.folder, out=tmp_path / "again", set={"run.report": False})
    assert again.trace_hash == summary["trace_hash"]


def test_in_a_paced_run_a_script_that_raises_is_named_and_the_run_goes_on(tmp_path):
    keys = {"freeway.deadline_s": 5000, "freeway.max_fallbacks": 0}
    result = run(tmp_path, "traci.simulationStep(START + 40.0)\n1 / 0", keys=keys, pace=1000)
    judged = result.summary.live.controllers["freeway"]
    assert (judged.outcomes, judged.fallbacks) == ({"answered": 1, "absent": 23}, 1)
    assert "raised ZeroDivisionError" in judged.remarks[0] and not result.passed


def test_a_script_cannot_lift_a_bottleneck(small, tmp_path):
    rows = ("name,kind,00:00", "From inland,flow,2000", "in-1,capacity,1000")
    rows += tuple(
        f"{name},flow,100" for name in ("Port out", "Main St on", "Depot off", "Depot on")
    )
    (small / "demand.csv").write_text("\n".join(rows))
    body = """
    lanes = [lane for lane in traci.lane.getIDList() if lane.startswith("d2.m")]
    while now() < END:
        for lane in lanes:
            traci.lane.setMaxSpeed(lane, 27.78)
        traci.simulationStep()
    out["limits"] = list({traci.lane.getMaxSpeed(lane) for lane in lanes})
    """
    result = run(tmp_path, body, small, {"freeway.baseline": "none"})
    assert result.summary.live.controllers["freeway"].saving == 0
    assert written(tmp_path)["limits"] == [27.78]
    assert "<step" in (result.folder / "traffic/road/limits.add.xml").read_text()


def test_any_client_is_awaited_on_loopback_while_no_sumo_listens(tmp_path):
    flags = ("--use", "freeway=traci", "--set", 'freeway.baseline=""', "--set", "run.report=false")
    with LiveRun(tmp_path, *flags, "--listen", "tcp://127.0.0.1:*") as live:
        port = int(live.printed(r"traci\.init\((\d+)\)"))

        def listening():
            family = psutil.Process(live.process.pid).children(recursive=True)
            found = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
            return [tuple(c.laddr) for c in found]

        assert listening() == [("127.0.0.1", port)]
        socket.create_connection(("127.0.0.1", port)).close()  # as a test for an open port does
        client = traci.connect(port)
        assert client.simulation.getTime() == START_S and listening() == []
        # Clients in other languages send several commands in a message: here a question and a step.
        question = struct.pack("!BBBi", 7, 0xAB, 0x66, 0)
        both = question + struct.pack("!BBd", 10, 2, END_S)
        client._socket.send(struct.pack("!i", len(both) + 4) + both)
        answer = client._recvExact()._content
        assert struct.pack("!d", START_S) in answer
        assert answer.endswith(struct.pack("!BBBii", 7, 2, 0, 0, 0))
        assert client.simulation.getTime() == END_S
        client.close()
        assert live.end()["status"] == "complete"


@pytest.mark.parametrize(
    ("scenario", "options", "says"),
    [
        ("ramp-burst-metanet", {}, "needs SUMO for the whole run"),
        ("port-outage", {}, "keep duration_h to 24 or less"),
        ("ramp-burst", {"set": {"duration_h": 30}}, "starts a new one each night"),
        ("ramp-burst", {"listen": "tcp://0.0.0.0:8813"}, "TraCI has no keys"),
        ("ramp-burst", {"set": {"freeway.script": "none.py"}}, "there is no file"),
        ("ramp-burst", {"set": {"traffic.sumo_options": "--scale 2"}}, "network of your own"),
    ],
)
def test_a_run_that_cannot_have_a_script_says_so_beforehand(tmp_path, scenario, options, says):
    with pytest.raises(quayline.InputError, match=says):
        quayline.run(scenario, out=tmp_path / "out", use={"freeway": "traci"}, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_compare_takes_scripts_as_variants_that_share_one_sumo_with_the_rest(tmp_path):
    (tmp_path / "idle.py").write_text(OPENING + TO_THE_END)
    (tmp_path / "red.py").write_text(OPENING + RED + TO_THE_END)
    flags = ("--use", "freeway=none,idle.py,red.py", "--seeds", 1, "--set", "run.report=false")
    done = cli("compare", SMALL, *flags, "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    variants = json.loads((tmp_path / "out/comparison.json").read_text())["variants"]
    assert variants["idle.py"]["freeway_tts_veh_h"]["diff"] == 0
    # 700 vehicles an hour wait at the ramp for a mean of 0.1 h, less the 100 s of a free trip.
    waited_veh_h = 700 * 0.2 * (0.1 - 100 / 3600)
    assert variants["red.py"]["freeway_tts_veh_h"]["diff"] == pytest.approx(waited_veh_h, rel=0.3)


def test_the_example_meters_the_ramp(tmp_path):
    keys = QUICK | {"freeway.script": str(ROOT / "examples/traci_alinea.py"), "duration_h": 0.05}
    result = quayline.run("ramp-burst", out=tmp_path / "out", use={"freeway": "traci"}, set=keys)
    judged = result.summary.live.controllers["freeway"]
    assert (judged.outcomes.keys(), judged.remarks) == ({"answered"}, [])


@pytest.fixture(scope="module")
def three_ramps(tmp_path_factory):
    pytest.importorskip("sumoITScontrol")
    folder = tmp_path_factory.mktemp("three_ramps")
    original = outside_data("nets/three_ramps")
    for path in original.iterdir():  # its detectors write beside their file
        (folder / path.name).write_bytes(path.read_bytes())
    return quayline.corridor(folder / "Configuration_1.sumocfg", folder / "road").folder


@pytest.mark.parametrize(
    "name", ["alinea", *(pytest.param(n, marks=pytest.mark.slow) for n in ("hero", "metaline"))]
)
def test_a_published_controller_sets_the_same_rates_as_on_plain_sumo(three_ramps, tmp_path, name):
    path, given = ROOT / f"tests/data/published/{name}.py", ["--seed", "2", "--seconds", "2700"]
    plain, ours = tmp_path / "plain.json", tmp_path / "ours.json"
    environment = os.environ | programs.environment()
    command = [sys.executable, path, *given, "--rates", plain]
    subprocess.run(command, cwd=three_ramps.parent, env=environment, check=True)
    arguments = shlex.join([*given, "--rates", str(ours)])
    keys = {"freeway.script": str(path), "freeway.arguments": arguments, "duration_h": 0.75}
    use = {"freeway": "traci"}
    quayline.run(three_ramps, out=tmp_path / "out", seed=2, use=use, set=QUICK | keys)
    rates = json.loads(plain.read_text())
    assert json.loads(ours.read_text()) == rates
    assert len({rate for own in rates.values() for rate in own}) > 5  # on many seeds none meters


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """The small road of tests/data/scripts, imported into its own folder, which is the working one."""
    monkeypatch.chdir(project(tmp_path))
    return quayline.corridor("r.sumocfg", "road").folder


def run_case(road, name, keys=(), out="out"):
    result = quayline.run(road, out=out, use={"freeway": name}, set=QUICK | dict(keys))
    return result, (result.folder / "logs/freeway.log").read_text()


@pytest.mark.parametrize(
    ("name", "prints"),
    [
        ("own_sumo.py", "step length 0.5\nfinished"),
        ("net_file.py", "EDGES 5"),
        ("libsumo_names.py", "ON_EDGE {16: "),
        (
            "small_differences.py",
            "gives: None\n[step, getTime] in one message is first answered for 0xab",
        ),
    ],
)
def test_on_an_imported_road_too_a_script_meets_sumos_and_pythons_habits(imported, name, prints):
    assert prints in run_case(imported, name)[1]


def test_on_an_imported_road_a_getter_that_changes_the_traffic_is_repeated(imported):
    first, _ = run_case(imported, "find_route.py")
    assert run_case(imported, "one_loop.py", out="idle")[0].trace_hash != first.trace_hash
    assert quayline.run(first.folder, out="again").trace_hash == first.trace_hash


def test_on_an_imported_road_a_fault_reaches_the_scripts_own_loop(imported):
    fault = {"kind": "detector_fault", "detector": "d0", "fault": "dead", "from_h": 0, "to_h": 1}
    assert "SEEN 0" in run_case(imported, "one_loop.py", {"disruptions": [fault]})[1]


def test_a_crash_after_the_runs_end_gives_a_status_other_than_0(tmp_path):
    path = script(tmp_path, TO_THE_END + "traci.close()\n1 / 0\n")
    flags = ("--set", 'freeway.baseline=""', "--set", "run.report=false", "--out", tmp_path / "out")
    done = cli("run", SMALL, "--use", f"freeway={path}", *flags)
    assert done.returncode == 1 and "raised ZeroDivisionError" in done.stdout
