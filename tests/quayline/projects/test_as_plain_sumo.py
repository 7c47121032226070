"""A script on its own SUMO project gets what plain SUMO and plain Python would give it."""

import json
import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import psutil
import pytest
import traci

import quayline
from tests.quayline.projects.support import (
    QUICK,
    controller,
    on_plain_sumo,
    project,
    run,
    write,
    written,
)
from tests.support import QUAYLINE, cli, started, wait_for

FLAGS = ("--out", "out", "--set", "run.report=false", "--set", 'freeway.baseline=""')


@pytest.mark.parametrize(
    ("script", "more", "prints"),
    [
        ("all_loops.py", (), "LOOPS 1 COUNT 112\n"),
        ("plain-ramp/ramp_count.py", (), "RAMP_M 287.32 VEH_S 883\n"),
        ("own_output.py", ("--set", "freeway.arguments=0"), "ARRIVED 162\n"),
        ("two_starts.py", (), "EPISODE DONE\n"),
        ("own_sumo.py", (), "step length 0.5\nfinished\n"),
        ("net_file.py", (), "EDGES 5\n"),
        ("libsumo_names.py", (), "ON_EDGE {16: "),
        (
            "small_differences.py",
            (),
            "gives: None\n[step, getTime] in one message is first answered for 0xab",
        ),
    ],
)
def test_a_script_prints_what_it_prints_on_plain_sumo(home, script, more, prints):
    path = home / script
    done = cli("run", "r.sumocfg", "--use", f"freeway={path.name}", *FLAGS, *more, cwd=path.parent)
    assert done.returncode == 0, done.stderr
    assert prints in done.stdout and prints in (path.parent / "out/logs/freeway.log").read_text()


def test_a_file_that_a_script_leaves_open_is_whole(home):
    quayline.run("r.sumocfg", out="out", use={"freeway": "unclosed_file.py"}, set=QUICK)
    assert len((home / "speeds.csv").read_text().splitlines()) == 300


# On the seeds that are left out, plain SUMO hangs.
@pytest.mark.parametrize(
    "seed",
    [
        1,
        2,
        *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 23) if n not in (6, 11, 15)),
    ],
)
def test_random_commands_of_every_domain_get_plain_sumos_answers(home, tmp_path, seed):
    on_plain_sumo(plain := project(tmp_path / "plain"), "random_commands.py", seed, 4000)
    keys = QUICK | {"freeway.arguments": f"{seed} 4000"}
    result = quayline.run("r.sumocfg", out="out", use={"freeway": "random_commands.py"}, set=keys)
    expected, answers = ((own / "answers.txt").read_text().splitlines() for own in (plain, home))
    assert (
        next((pair for pair in zip(answers, expected, strict=True) if len(set(pair)) > 1), None)
        is None
    )
    answered = {line.partition(".")[0] for line in answers if "Exception(" not in line}
    assert {domain._name for domain in traci.domain.DOMAINS} - answered <= {"gui"}
    for own in result.summary.episodes:
        assert own.initial + own.entered == own.left + own.held


def test_a_script_runs_as_python_runs_it(home):
    for package in ("agents", "sumo_net"):  # Quayline's have these names too
        (home / package).mkdir()
        (home / package / "own.py").write_text(f"NAME = {package!r}")
    body = """
    import agents.own, sumo_net.own
    start(); steps(1); traci.close()
    out.update(argv=sys.argv[1:], name=__name__, path=sys.path, own=[agents.own.NAME, sumo_net.own.NAME])
    """
    arguments = r"""C:\temp\new.xml "D:\my data\x" 'two words' --n=1"""
    run(home, body, {"freeway.arguments": arguments})
    seen = written(home)
    assert seen.pop("argv") == [r"C:\temp\new.xml", r"D:\my data\x", "two words", "--n=1"]
    plain_path = json.loads(
        on_plain_sumo(home, "-c", "import json, sys, traci; print(json.dumps(sys.path))")
    )
    assert seen == {
        "name": "__main__",
        "path": [str(home), *plain_path[1:]],
        "own": ["agents", "sumo_net"],
    }


def test_on_the_command_line_a_script_has_the_terminal_and_a_windows_path(home):
    write(home, "print('Hello,', input(), sys.argv[1]); start(); steps(1); traci.close()")
    command = [*QUAYLINE, "run", "r.sumocfg", "--use", "freeway=mine.py", *FLAGS]
    command += ["--set", r'freeway.arguments="C:\temp\new"']
    done = subprocess.run(command, input="port\n", capture_output=True, text=True)
    assert r"Hello, port C:\temp\new" in done.stdout


@pytest.mark.parametrize(
    ("ending", "says"),
    [
        ("1 / 0", "raised ZeroDivisionError"),
        ("traci.close(); {}[1]", "raised KeyError: 1"),
        ("traci.close(); sys.exit(3)", "exited with status 3"),
        (
            "traci.close(); import atexit; atexit.register(lambda: 1 / 0)",
            "raised ZeroDivisionError",
        ),
        ("import threading; threading.Thread(target=lambda: [][0]).start()", "raised IndexError"),
        ("os.kill(os.getpid(), 9)", "was killed by signal 9"),
        ("traci.getConnection()._process.kill(); steps(1)", "raised FatalTraCIError"),
        ("time.sleep(600)", "hung"),
    ],
)
def test_a_script_that_crashes_at_any_time_fails_the_run_and_leaves_no_process(home, ending, says):
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(quayline.RunFailed) as failed:
        run(home, f"start(); steps(70)\n{ending}", {"run.step_timeout_s": 4})
    summary = failed.value.result.summary
    assert summary.failure.role == "freeway" and f"mine.py {says}" in summary.failure.cause
    assert summary.simulated_h >= 0.016
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_script_that_never_uses_sumo_fails(home):
    with pytest.raises(quayline.RunFailed, match="ended without using SUMO"):
        run(home, "")


@pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX signals.")
def test_ctrl_c_reaches_the_script_which_can_save_its_work(home):
    body = """
    start(); steps(400); open("begun", "w")
    try:
        time.sleep(600)
    except KeyboardInterrupt:
        out["saved"] = True
    """
    with started(
        *QUAYLINE, "run", "r.sumocfg", "--use", f"freeway={write(home, body)}", *FLAGS
    ) as process:
        wait_for((home / "begun").exists)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert written(home) == {"saved": True}
    assert quayline.open_run("out").kpis["freeway_tts_veh_h"] > 3


@pytest.mark.parametrize(
    ("own", "seed", "holds"), [((), None, 23423), ((), 7, 7), (("--seed", "5"), 7, 5)]
)
def test_the_scripts_seed_holds_and_then_the_runs_and_then_sumos(home, own, seed, holds):
    body = f"""
    start(*{own}); steps(1); out["start"] = traci.simulation.getOption("seed")
    traci.load(["-c", "r.sumocfg", *{own}]); steps(1); out["load"] = traci.simulation.getOption("seed")
    """
    result = run(home, body, seed=seed)
    assert written(home) == {"start": str(holds), "load": str(holds)}
    assert [episode.seed for episode in result.summary.episodes] == [holds] * 2
    assert any("own --seed 5 holds" in text for text in controller(result).remarks) == bool(own)


def test_what_cannot_be_the_same_is_said_before_the_first_step(home):
    body = """
    traci.start(["sumo-gui", "-c", "elsewhere/r.sumocfg", "--start"])
    traci.gui.setZoom("View #0", 2 * traci.gui.getZoom())
    steps(1)
    print("STEPPED", flush=True)
    """
    command = [*QUAYLINE, "run", "r.sumocfg", "--use", f"freeway={write(home, body)}", *FLAGS]
    printed = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ).stdout
    before = printed.partition("STEPPED")[0]
    assert (
        "STEPPED" in printed and "no screen" in before and "no elsewhere/r.sumocfg here" in before
    )


def test_a_script_that_expects_a_person_to_start_sumo_gets_the_configuration(home):
    body = """
    import sumolib
    traci.init(sumolib.miscutils.getFreeSocketPort()); steps(120); traci.close()
    out["loops"] = open("loops.xml").read().count("<interval")
    """
    run(home, body)
    assert written(home) == {"loops": 2}


def test_libsumo_has_its_own_names_and_habits(home, monkeypatch):
    monkeypatch.setenv("LIBSUMO_AS_TRACI", "1")
    body = """
    import libsumo
    from libsumo import TraCIException, TraCILogic, TraCIPhase
    libsumo.close()
    libsumo.load(["-c", "r.sumocfg"])
    libsumo.simulation.start(["sumo", "-c", "r.sumocfg", "--begin", "10"])
    libsumo.trafficlight.setProgramLogic("sig", TraCILogic("own", 0, 0, [TraCIPhase(9, "r")]))
    libsumo.poi.add("here", 0, 0, libsumo.TraCIColor(1, 2, 3, 4))
    libsumo.simulation.step()
    try:
        libsumo.vehicle.getSpeed("nobody")
    except TraCIException:
        out["seen"] = [traci.isLibsumo(), traci.simulation.getTime(), libsumo.VAR_SPEED]
        out["seen"] += [libsumo.trafficlight.getRedYellowGreenState("sig"), libsumo.poi.getColor("here")]
    """
    assert len(run(home, body).summary.episodes) == 1
    assert written(home)["seen"] == [True, 11, 0x40, "r", [1, 2, 3, 4]]


def test_a_client_in_another_language_is_served_on_the_configuration(home):
    command = [*QUAYLINE, "run", "r.sumocfg", "--use", "freeway=traci", *FLAGS]
    with started(*command) as process:
        address = home / "out/traffic/traci.address"
        client = traci.connect(int(wait_for(lambda: address.is_file() and address.read_text())))
        client.simulationStep(120.0)
        assert client.inductionloop.getIDList() == ("d0",)
        client.close()
        assert len(ElementTree.parse("loops.xml").getroot()) == 2
        assert process.wait(60) == 0
    assert quayline.open_run("out").summary.episodes[0].simulated_s == 120


@pytest.mark.parametrize("source", ["short/r.sumocfg", "r.net.xml"])
def test_any_network_runs_with_no_script_and_its_folder_stays_as_it_was(home, source):
    before = sorted(os.walk(home))
    result = quayline.run(source, out=home.parent / "out", set={"run.report": False})
    assert result.summary.episodes[0].simulated_s == (300 if "cfg" in source else 1)
    assert sorted(os.walk(home)) == before


@pytest.mark.parametrize(
    ("source", "options", "says"),
    [
        ("r.rou.xml", {}, "neither a SUMO configuration nor a network"),
        (
            "r.sumocfg",
            {"use": {"freeway": "alinea"}},
            "need a road that quayline corridor has imported",
        ),
        ("r.sumocfg", {"use": {"freeway": "gone.py"}}, "there is no file"),
        (
            "r.sumocfg",
            {"use": {"freeway": "one_loop.py"}, "set": {"freeway.baseline": "fixed"}},
            '"none" or ""',
        ),
        (
            "r.sumocfg",
            {"use": {"freeway": "one_loop.py"}, "set": {"freeway.python": "nowhere"}},
            "no program",
        ),
        ("broken.sumocfg", {}, "there is no file .*gone.net.xml"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(home, source, options, says):
    (home / "broken.sumocfg").write_text('<configuration><n v="gone.net.xml"/></configuration>')
    with pytest.raises(quayline.InputError, match=says):
        quayline.run(source, out="out", **options)
    assert not (home / "out").exists()
