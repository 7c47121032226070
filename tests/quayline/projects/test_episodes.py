"""What is measured beside a script: episodes, the ledger, the baseline, repeats and comparisons."""

import shutil
from xml.etree import ElementTree

import pytest

import quayline
from tests.quayline.projects.support import (
    QUICK,
    controller,
    project,
    run,
    summary_steps,
    write,
    written,
)

RED = 'traci.trafficlight.setRedYellowGreenState("sig", "r")'
WITH_BASELINE = {"freeway.baseline": "none"}


@pytest.mark.parametrize(
    ("stepping", "within"), [("steps(1200)", 1e-4), ("traci.simulationStep(600.0)", 0.01)]
)
def test_time_spent_queues_and_emissions_agree_with_sumos_own_outputs(home, stepping, within):
    outputs = '"--summary", "summary.xml", "--emission-output", "emissions.xml"'
    body = f'start("--step-length", "0.5", "--time-to-teleport", "-1", {outputs}); {RED}; {stepping}; traci.close()'
    result = run(home, body)
    steps = summary_steps("summary.xml")
    spent_veh_h = sum(step["running"] + step["waiting"] for step in steps) / 2 / 3600
    assert result.kpis["freeway_tts_veh_h"] == pytest.approx(spent_veh_h, rel=within)
    most_queued = max(step["halting"] + step["waiting"] for step in steps)
    assert most_queued == 50  # all of the ramp's 600 an hour, for 300 s
    assert result.kpis["longest_queue_veh"] == pytest.approx(most_queued, abs=1)
    emitted_mg = (
        sum(float(e.get("CO2")) for e in ElementTree.parse("emissions.xml").iter("vehicle")) / 2
    )
    assert result.summary.episodes[0].co2_t == pytest.approx(emitted_mg / 1e9, rel=0.06)
    assert next(iter(result.summary.episodes[0].standing_veh_h)) == "ramp"
    ledger = result.summary.ledger["vehicles"]
    assert (ledger.entered, ledger.left, ledger.held) == (250, steps[-1]["arrived"], 50)


def test_each_stepped_simulation_is_an_episode_however_it_is_started(home):
    body = """
    import multiprocessing
    def in_a_child():
        start(); steps(50); traci.close()
    if __name__ == "__main__":
        start(); traci.edge.getIDList(); traci.close()  # only a look
        start(); steps(10); traci.load(["-c", "r.sumocfg"]); steps(20); traci.close()
        start(label="a"); start(label="b")
        for step in range(40):
            for label in "ab"[step >= 30:]:
                traci.getConnection(label).simulationStep()
        for label in "ab":
            traci.getConnection(label).close()
        child = multiprocessing.get_context("spawn").Process(target=in_a_child)
        child.start(); child.join()
        start(); steps(60)  # and never closed
    """
    result = run(home, body, {"run.report": True} | WITH_BASELINE)
    episodes = result.tables["episodes"]
    assert list(episodes.simulated_s) == [10, 20, 30, 40, 50, 60]
    assert result.summary.simulated_h == pytest.approx(210 / 3600, abs=1e-6)
    assert result.kpis["freeway_tts_veh_h"] == pytest.approx(episodes.spent_veh_h.sum(), abs=1e-3)
    assert controller(result).saving == 0
    assert "There were 6 episodes" in result.report.read_text("utf-8")


def test_a_script_that_only_looks_has_no_episode(home):
    result = run(home, "start(); traci.edge.getIDList(); traci.close()", {"run.report": True})
    assert (result.status, result.summary.episodes) == ("complete", [])


def test_the_ledger_accounts_for_added_and_removed_vehicles_and_for_states(home):
    body = """
    traci.start(["sumo", "-n", "r.net.xml", "--no-step-log"], numRetries=3000)
    traci.route.add("way", ["up", "acc", "down"])
    for number in range(10):
        traci.vehicle.add(f"v{number}", "way", depart=str(3 * number))
    traci.vehicle.remove("v9")  # before it has entered
    steps(28)
    traci.vehicle.remove("v0")
    steps(1)
    traci.simulation.saveState("state.xml")
    steps(200)
    traci.simulation.loadState("state.xml")
    steps(1)
    traci.close()
    """
    result = run(home, body, WITH_BASELINE)
    [episode], ledger = result.summary.episodes, result.summary.ledger["vehicles"]
    assert (episode.added, episode.removed, episode.discarded, episode.states_loaded) == (
        10,
        2,
        1,
        1,
    )
    assert (ledger.entered, ledger.left, ledger.held) == (10 + 8, 10, 8)
    assert episode.simulated_s == 230
    assert "flatters the script" in " ".join(controller(result).remarks)
    assert quayline.open_run("out/baseline").summary.ledger["vehicles"].held == 10


def test_the_baseline_has_the_scripts_files_and_options_and_writes_none_of_its_outputs(home):
    (home / "r.add.xml").write_text(
        f'<additional><inductionLoop id="d0" lane="nose_0" pos="5" file="{home}/loops.xml"/></additional>'
    )
    body = f"""
    for cars in (5, 15):
        with open("made.rou.xml", "w") as file:
            file.write(f'<routes><flow id="f" from="ramp" to="down" number="{{cars}}" end="60"/></routes>')
        start("-r", "made.rou.xml", "--tripinfo-output", "trips.xml"); {RED}; steps(200); traci.close()
    os.remove("made.rou.xml")
    out.update({{name: open(name).read() for name in ("trips.xml", "loops.xml")}})
    """
    result = run(home, body, WITH_BASELINE)
    assert written(home) == {name: (home / name).read_text() for name in ("trips.xml", "loops.xml")}
    baseline = quayline.open_run("out/baseline").summary.episodes
    assert [(own.left, own.held) for own in baseline] == [(5, 0), (15, 0)]
    assert [(own.left, own.held) for own in result.summary.episodes] == [(0, 5), (0, 15)]
    assert controller(result).saving < -1


def test_a_run_repeats_from_its_folder_alone_with_a_getter_that_changes_the_traffic(home, tmp_path):
    body = f"""
    start("--save-state.rng"); steps(40); traci.simulation.saveState("warm.xml"); traci.close()
    start("--load-state", "warm.xml")
    for _ in range(100):
        traci.simulation.findRoute("up", "down"); steps(1)
    {RED}
    traci.simulation.loadState("warm.xml"); traci.simulationStep(150.0); traci.close()
    """
    first = run(home, body, out=tmp_path / "first")
    without = run(
        home, body.replace('traci.simulation.findRoute("up", "down");', ""), out=tmp_path / "other"
    )
    assert without.kpis != first.kpis
    for path in home.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    again = quayline.run(first.folder, out=tmp_path / "again")
    assert again.trace_hash == first.trace_hash
    assert quayline.run(again.folder, out=tmp_path / "third").trace_hash == first.trace_hash


def test_a_run_with_random_traffic_says_so_and_is_repeated_by_its_script(home):
    first = run(home, 'start("--random"); steps(5); traci.close()')
    assert "--random" in controller(first).remarks[0] and first.summary.episodes[0].seed is None
    (home / "out.json").unlink()
    quayline.run(first.folder, out="again")
    assert written(home) == {}


def test_a_sumo_with_two_clients_is_measured_once(home):
    body = """
    import subprocess, threading, sumolib
    port = sumolib.miscutils.getFreeSocketPort()
    sumo = subprocess.Popen(f"sumo -c r.sumocfg --num-clients 2 --remote-port {port}", shell=True)
    def client(order):
        own = traci.connect(port, 3000)
        own.setOrder(order)
        out[order] = [own.simulationStep() or own.simulation.getTime() for _ in range(50)][-1]
        own.close()
    threads = [threading.Thread(target=client, args=(order,)) for order in (1, 2)]
    [thread.start() for thread in threads]; [thread.join() for thread in threads]
    """
    assert [own.simulated_s for own in run(home, body).summary.episodes] == [50]
    assert written(home) == {"1": 50, "2": 50}


def test_duration_h_ends_the_kpis_and_not_the_script(home):
    body = 'start("--summary", "summary.xml"); steps(300); traci.close()'
    result = run(home, body, {"duration_h": 135 / 3600})
    spent_veh_h = (
        sum(step["running"] + step["waiting"] for step in summary_steps("summary.xml")[:135]) / 3600
    )
    assert result.kpis["freeway_tts_veh_h"] == pytest.approx(spent_veh_h, rel=0.01)
    assert result.summary.episodes[0].simulated_s == 300


def test_compare_gives_each_variant_the_same_seeds_and_the_same_span(home):
    idle = write(home, 'start("--seed", "5"); steps(400); traci.close()', "idle.py")
    red = write(home, f"start(); {RED}; steps(300); traci.close()", "red.py")
    found = quayline.compare("r.sumocfg", use={"freeway": ["none", idle, red]}, seeds=2, out="out")
    spent = {name: own["freeway_tts_veh_h"] for name, own in found.variants.items()}
    assert spent["idle.py"].diff == 0 and found.tables["runs"].freeway_tts_veh_h.nunique() == 4
    # 600 vehicles an hour wait for a mean of 150 s, less the 50 s or so of a free trip.
    assert spent["red.py"].diff == pytest.approx(50 * 100 / 3600, rel=0.25)


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("start(); steps(100)", "ended after 100 s, and the other variants go on"),
        ('start("--scale", "2"); steps(300)', "--scale 2, which the other variants lack"),
        ("start(); steps(300); traci.close(); start(); steps(1)", "more than one episode"),
    ],
)
def test_a_variant_that_cannot_be_held_against_the_others_fails(home, body, says):
    with pytest.raises(quayline.RunFailed, match=says):
        run(home, body, QUICK | {"freeway.own_options": False})


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("steps(100)", "ended after 100 s"),
        ("traci.simulation.setScale(0.5); steps(300)", "vehicles set off, against 250"),
        ("steps(30); traci.vehicle.remove(traci.vehicle.getIDList()[0]); steps(270)", "removed 1"),
    ],
)
def test_a_script_cannot_pass_a_plan_by_having_less_traffic(home, body, says):
    script = write(home, f"start(); {body}; traci.close()", "less.py")
    (home / "plan.toml").write_text(
        'role = "freeway"\nseeds = 1\n'
        'criteria = [{ kpi = "freeway_tts_veh_h", at_most_of_baseline = 1 }]\n'
        'cases = [{ name = "Own", scenario = "r.sumocfg" }]'
    )
    found = quayline.assess("plan.toml", use={"freeway": script}, out="out")
    assert not found.passed and found.score is None
    assert says in (found.folder / "junit.xml").read_text("utf-8")


def test_a_comparison_warns_of_a_script_that_brings_other_traffic(home):
    less = write(home, "start(); traci.simulation.setScale(0.5); steps(300); traci.close()", "s.py")
    found = quayline.compare("r.sumocfg", use={"freeway": ["none", less]}, seeds=1, out="out")
    page = found.report.read_text("utf-8")
    assert "vehicles set off, against 250" in page and "the same ships and traffic" not in page


def test_the_baseline_keeps_a_type_that_the_script_makes_in_mid_run(home):
    made = 'traci.vehicletype.copy("DEFAULT_VEHTYPE", "slow"); traci.vehicletype.setMaxSpeed("slow", 3)'
    added = 'traci.route.add("own", ["ramp"]); traci.vehicle.add("v", "own", typeID="slow")'
    result = run(
        home, f"start(); steps(1); {made}; {added}; steps(99); traci.close()", WITH_BASELINE
    )
    assert result.summary.live.controllers["freeway"].saving == 0


@pytest.mark.parametrize("how", ["fork", "spawn", "command"])
def test_an_exception_in_a_process_that_the_script_starts_is_a_crash(home, how):
    body = f"""
import multiprocessing, subprocess
def work():
    start(); steps(5); traci.close(); raise ValueError("in the worker")
if "work" in sys.argv:
    work()
elif __name__ == "__main__" and "{how}" == "command":
    subprocess.run([sys.executable, __file__, "work"])
elif __name__ == "__main__":
    worker = multiprocessing.get_context("{how}").Process(target=work)
    worker.start(); worker.join()
"""
    with pytest.raises(quayline.RunFailed, match="ValueError: in the worker"):
        run(home, body)


def test_a_list_of_files_with_spaces_in_a_folder_below_has_its_baseline(home):
    below = project(home / "below")
    (below / "more.add.xml").write_text("<additional/>")
    text = (below / "r.sumocfg").read_text()
    (below / "r.sumocfg").write_text(text.replace("r.add.xml", "r.add.xml, more.add.xml"))
    body = 'traci.start(["sumo", "-c", "below/r.sumocfg"]); steps(60); traci.close()'
    result = run(home, body, {"freeway.baseline": "none"}, "below/r.sumocfg")
    assert controller(result).saving == 0
