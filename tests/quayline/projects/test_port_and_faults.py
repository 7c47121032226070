"""A script on its own SUMO project, with the port's trucks or with faulty detectors."""

import re
from xml.etree import ElementTree

import pytest

import quayline
from tests.quayline.projects.support import controller, on_plain_sumo, run, write, written
from tests.support import SMALL

PORT = {
    "traffic.sumocfg": "r.sumocfg",
    "trucks.port_entry": "ramp",
    "trucks.port_exit": "down",
    "destinations.Depot.exit": "down",
    "destinations.Depot.entry": "up",
    "run.report": True,
}
TRUCKS = 'def trucks():\n    return [v for v in traci.vehicle.getIDList() if v.startswith("quayline-p_")]\n'


def trip_minutes(result):
    trips = result.tables["truck_trips"]
    return ((trips.arrived_s - trips.depart_s) / 60).dropna()


def test_trucks_join_at_the_named_edges_and_only_they_are_protected(home):
    body = """
start()
out.update(starts={}, refused=[])
for step in range(720):
    steps(1)
    for truck in trucks():
        out["starts"].setdefault(truck, traci.vehicle.getRoadID(truck))
    if trucks() and not out["refused"]:
        truck, car = trucks()[0], next(v for v in traci.vehicle.getIDList() if v not in trucks())
        traci.vehicle.remove(car)
        traci.vehicle.rerouteTraveltime(truck)
        for attempt in (traci.vehicle.remove, lambda v: traci.vehicle.changeTarget(v, "acc")):
            try:
                attempt(truck)
            except traci.TraCIException as error:
                out["refused"].append(str(error))
out["lists"] = [own.getIDList() for own in (traci.edge, traci.route, traci.vehicletype, traci.inductionloop)]
traci.close()
"""
    result = run(home, TRUCKS + body, PORT | {"freeway.baseline": "none"}, SMALL)
    seen, minutes = written(home), trip_minutes(result)
    assert set(seen["starts"].values()) == {"ramp", "up"} and "quayline" not in str(seen["lists"])
    assert len(seen["refused"]) == 2 and all("port truck" in text for text in seen["refused"])
    # The ways are 0.9 and 1.5 km long, and a truck's top speed is 98 km/h.
    assert len(minutes) > 20 and 0.55 < minutes.min() < minutes.median() < 2
    assert controller(result).outcomes["refused"] == 1 and controller(result).baseline_kpis
    assert quayline.run(result.folder, out="again").trace_hash == result.trace_hash


def test_a_red_signal_of_the_scripts_holds_the_ports_trucks(home):
    red = 'traci.trafficlight.setRedYellowGreenState("sig", "r")'
    body = f'start("--time-to-teleport", "-1"); {red}; traci.simulationStep(720.0); traci.close()'
    trips = run(home, body, PORT, SMALL).tables["truck_trips"]
    ended = trips.groupby("entry").arrived_s.count()
    assert ended["ramp"] == 0 < ended["up"]


def test_no_truck_is_lost_to_a_load_a_state_or_the_scripts_end(home):
    body = """
start("--max-depart-delay", "0"); steps(100); traci.simulation.saveState("state.xml"); steps(80)
traci.simulation.loadState("state.xml"); steps(40)
out["under way"] = len(trucks())
traci.load(["-c", "r.sumocfg"]); steps(200); traci.close()
"""
    result = run(home, TRUCKS + body, PORT, SMALL)
    trips = result.tables["truck_trips"]
    assert written(home)["under way"] and result.summary.simulated_h == 0.2
    assert trips[trips.depart_s < 6 * 3600 + 600].arrived_s.notna().all()
    assert "does not simulate all of the run" in " ".join(controller(result).remarks)


def test_a_port_runs_on_a_project_with_no_script(home):
    result = quayline.run(SMALL, out="out", use={"freeway": "none"}, set=PORT)
    assert result.summary.episodes[0].simulated_s == 720 and len(trip_minutes(result)) > 20


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        (
            {"trucks.port_entry": "rmp"},
            'trucks.port_entry: the network has no edge "rmp". Did you mean "ramp"',
        ),
        ({"destinations.Depot.exit": "up"}, 'cannot drive from the edge "ramp" to "up"'),
        (
            {
                "disruptions": [
                    {
                        "kind": "detector_fault",
                        "detector": "d1",
                        "fault": "dead",
                        "from_h": 0,
                        "to_h": 1,
                    }
                ]
            },
            'no detector "d1"',
        ),
        (
            {
                "disruptions": [
                    {
                        "kind": "lane_blockage",
                        "direction": "a",
                        "post": 1,
                        "lanes": [1],
                        "from_h": 0,
                        "to_h": 1,
                    }
                ]
            },
            "needs a corridor",
        ),
    ],
)
def test_a_port_that_does_not_fit_the_network_is_refused(home, keys, says):
    with pytest.raises(quayline.InputError, match=says):
        run(home, "", PORT | keys, SMALL)


READ = """
for episode in range(2):
    start("-a", "every.add.xml")
    traci.inductionloop.subscribe("d0", [tc.LAST_STEP_VEHICLE_DATA, tc.VAR_INTERVAL_NUMBER])
    traci.junction.subscribeContext("n", tc.CMD_GET_INDUCTIONLOOP_VARIABLE, 200, [tc.VAR_INTERVAL_NUMBER])
    rows = []
    for to_s in range(7, 281, 7):
        traci.simulationStep(float(to_s))
        rows.append([
            traci.inductionloop.getIntervalVehicleNumber("d0"),
            traci.inductionloop.getSubscriptionResults("d0")[tc.VAR_INTERVAL_NUMBER],
            traci.junction.getContextSubscriptionResults("n")["d0"][tc.VAR_INTERVAL_NUMBER],
            len(traci.inductionloop.getSubscriptionResults("d0")[tc.LAST_STEP_VEHICLE_DATA]),
            traci.lanearea.getLastStepVehicleNumber("area"),
            traci.multientryexit.getLastStepVehicleNumber("merge"),
            traci.edge.getLastStepVehicleNumber("down"),
        ])
    out[episode] = rows
    traci.close()
"""


@pytest.mark.parametrize("fault", ["dead", "stuck"])
def test_a_fault_reaches_getters_and_subscriptions_in_each_episode_and_nothing_else(home, fault):
    on_plain_sumo(home, write(home, READ))
    plain = written(home)["0"]
    span = {"from_h": 98 / 3600, "to_h": 200 / 3600}
    faults = [
        {"kind": "detector_fault", "detector": d, "fault": fault, **span}
        for d in ("d0", "area", "merge")
    ]
    (home / "r.sumocfg").write_text((home / "r.sumocfg").read_text().replace("r.add", "every.add"))
    run(home, READ, {"disruptions": faults})
    reading = [0] * 6 if fault == "dead" else plain[13][:6]  # at 98 s
    expected = [[*reading, row[6]] if 13 <= at < 28 else row for at, row in enumerate(plain)]
    assert expected != plain and written(home) == {"0": expected, "1": expected}


def test_a_fault_of_a_detector_that_the_scripts_sumo_lacks_fails_before_a_step(home):
    faults = [{"kind": "detector_fault", "detector": "d0", "fault": "dead", "from_h": 0, "to_h": 1}]
    with pytest.raises(quayline.RunFailed, match='no detector "d0"'):
        run(home, 'traci.start(["sumo", "-n", "r.net.xml"]); steps(1)', {"disruptions": faults})
    assert not (home / "out.json").exists()


def test_the_delay_has_the_port_trucks_too_and_a_mean_of_no_trips_gets_no_verdict(home):
    body = """
start("--time-to-teleport", "-1", "--tripinfo-output", "trips.xml", "--tripinfo-output.write-unfinished",
      "--tripinfo-output.write-undeparted")
traci.trafficlight.setRedYellowGreenState("sig", "r")
steps(1500)
traci.close()
"""
    keys = {
        "destinations.Depot.entry": "ramp",
        "duration_h": 1500 / 3600,
        "freeway.baseline": "none",
    }
    result = run(home, body, PORT | keys, SMALL)
    trips = [own.attrib for own in ElementTree.parse(home / "trips.xml").getroot()]
    lost_h = sum(float(own["timeLoss"]) + float(own["departDelay"]) for own in trips) / 3600
    assert result.kpis["network_delay_veh_h"] == pytest.approx(lost_h, rel=0.05)
    assert "minutes late on the road" in " ".join(controller(result).remarks)
    assert re.search(
        r"Freeway trip</td>.*?none ended</td>(<td[^>]*></td>){2}", result.report.read_text("utf-8")
    )
