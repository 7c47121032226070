import gzip
import re

import pytest

import quayline
from agents import messages as m
from quayline.results.summary import imbalance
from scenarios.resolved import load
from sumo_net import programs
from tests.support import ROOT, Played, cli, outside_data

NODES = {
    "a": (0, 0),
    "b": (1200, 0),
    "c": (1450, 0),
    "d": (2400, 0),
    "e": (3000, 0),
    "in": (800, -90),
    "out": (2700, -90),
    "x": (3000, 40),
    "y": (0, 40),
}
EDGES = {
    "one": ("a", "b", 2),
    "merge": ("b", "c", 3),
    "two": ("c", "d", 2),
    "three": ("d", "e", 2),
    "ramp": ("in", "b", 1),
    "exit": ("d", "out", 1),
    "back": ("x", "y", 2),
}
ROUTES = """<routes><vType id="lorry" vClass="truck"/><route id="r" edges="ramp merge two three"/>
<flow id="main" from="one" to="exit" begin="3600" end="4200" vehsPerHour="900" departSpeed="max"/>
<flow id="joining" route="r" begin="3600" end="4200" vehsPerHour="720" departSpeed="max"/>
<flow id="lorries" type="lorry" from="back" to="back" begin="3600" end="4200" vehsPerHour="360" departSpeed="max"/></routes>"""


@pytest.fixture
def own(tmp_path):
    """A user's folder: a freeway in both directions with demand, and loops that write elsewhere."""
    folder = tmp_path / "my roads é"
    folder.mkdir()
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in NODES.items())
    edges = "".join(
        f'<edge id="{name}" from="{a}" to="{b}" numLanes="{n}" speed="{30 if n > 1 else 20}"/>'
        for name, (a, b, n) in EDGES.items()
    )
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    programs.run_program(
        "netconvert",
        "-n",
        "n.xml",
        "-e",
        "e.xml",
        "-o",
        "road.net.xml",
        "--no-turnarounds",
        folder=folder,
    )
    (folder / "packed.xml").write_bytes(gzip.compress((folder / "road.net.xml").read_bytes()))
    (folder / "cars.rou.xml").write_text(ROUTES)
    loops = [("mine_0", "two_0", 300), ("mine_1", "two_1", 300), ("late", "ramp_0", -20)]
    loops = "".join(
        f'<inductionLoop id="{i}" lane="{lane}" pos="{at}" period="60" file="{folder}/loops.xml"/>'
        for i, lane, at in loops
    )
    (folder / "loops.add.xml").write_text(f"<additional>{loops}</additional>", "utf-8")
    (
        folder / "my.sumocfg"
    ).write_text("""<configuration><input><net-file value="packed.xml"/><route-files value="cars.rou.xml"/>
        <additional-files value="loops.add.xml"/></input><output><summary-output value="summary.xml"/></output>
        <time><step-length value="0.5"/></time></configuration>""")
    return folder


def test_a_users_road_keeps_its_traffic_and_loops_and_gains_a_working_meter(own, tmp_path):
    before = sorted(own.iterdir())
    done = cli("corridor", own / "my.sumocfg", "--out", tmp_path / "road")
    assert done.returncode == 0, done.stderr
    for said in (
        "On-ramps: 1. Off-ramps: 1.",
        "Westbound: 3.0 km",
        "1 at your own loops",
        "0 of your own signals, 1 added",
        "330 vehicles",
        "summary-output",
    ):
        assert said in done.stdout
    run = Played(
        tmp_path / "run",
        tmp_path / "road",
        {"freeway": "fixed"},
        freeway__rate_vph=360,
        traffic__queue_override=False,
    ).complete()
    assert (run.ledger["vehicles"].entered, imbalance(run.ledger["vehicles"])) == (330, 0)
    readings = run.said(m.DetectorReadings)[6:]
    assert sum(r.stations["mine"].flow_vph for r in readings) / len(readings) == pytest.approx(
        900 + 360, rel=0.1
    )
    assert readings[-1].ramps["on ramp"].queue_veh == pytest.approx(60, abs=10)
    assert all(
        r.stations["Westbound 1.5"].truck_flow_vph == r.stations["Westbound 1.5"].flow_vph
        for r in readings
    )
    [output] = (tmp_path / "run").glob("traffic/road/*loops.xml")
    assert sum(
        map(int, re.findall(r'id="late" nVehContrib="(\d+)"', output.read_text()))
    ) == pytest.approx(60, abs=8)
    assert sorted(own.iterdir()) == before
    fluid = Played(
        tmp_path / "fluid", tmp_path / "road", traffic__engine="metanet", duration_h=0.25
    ).complete()
    assert fluid.ledger["vehicles"].entered == 330


def test_a_run_on_a_users_road_is_forked_exactly_by_way_of_its_journal(own, tmp_path):
    road = quayline.corridor(own / "my.sumocfg", tmp_path / "road").folder
    keys = {"duration_h": 0.1, "run.in_process": True, "run.report": False}
    run = quayline.run(road, out=tmp_path / "a", use={"freeway": "fixed"}, set=keys)
    fork = quayline.resume(run, at_h=0.09, out=tmp_path / "b")
    assert (fork.summary.resumed_from_h > 0, fork.trace_hash) == (True, run.trace_hash)


def test_a_bare_network_gets_a_stated_placeholder_and_its_run_folder_repeats(own, tmp_path):
    road = quayline.corridor(own / "packed.xml", tmp_path / "road")
    assert "PLACEHOLDER" in road.findings[-1]
    first = quayline.run(
        road.folder, out=tmp_path / "a", set={"duration_h": 0.05, "run.in_process": True}
    )
    assert first.summary.ledger["vehicles"].entered > 150
    assert Played(tmp_path / "b", first.folder).outcome.trace_hash == first.trace_hash


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ((), "needs 1,000 m of road for cars with no crossing"),
        (("--default.speed", "30", "--default.lanenumber", "2"), "no crossing"),
    ],
)
def test_a_network_with_no_freeway_is_refused_with_the_reason(tmp_path, options, reason):
    grid = ("--grid", "--grid.number", "6", "--grid.length", "300", "-o", "town.net.xml")
    programs.run_program("netgenerate", *grid, *options, folder=tmp_path)
    done = cli("corridor", tmp_path / "town.net.xml", "--out", tmp_path / "road")
    assert (done.returncode, (tmp_path / "road").exists()) == (2, False)
    assert "has no freeway" in done.stderr
    assert reason in done.stderr


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cars.rou.xml", None, "cars.rou.xml cannot be read"),
        ("cars.rou.xml", "<routes><flow", "is not XML"),
        ("cars.rou.xml", ROUTES.replace('to="exit"', 'to="nowhere"'), "nowhere"),
        ("my.sumocfg", ROUTES, "neither a SUMO network nor a configuration"),
        ("my.sumocfg", '<c><n value="packed.xml"/><scale value="x"/></c>', 'scale is "x"'),
        ("my.sumocfg", "hello", "a PeMS station file"),
    ],
)
def test_a_faulty_file_is_named(own, tmp_path, name, text, message):
    (own / name).write_text(text) if text else (own / name).unlink()
    with pytest.raises(quayline.InputError, match=message):
        quayline.corridor(own / "my.sumocfg", tmp_path / "road")


def test_a_folder_that_holds_anything_is_refused(own):
    with pytest.raises(quayline.InputError, match="already exists"):
        quayline.corridor(own / "my.sumocfg", own)


def test_a_pems_file_gives_a_road_in_the_direction_of_travel(tmp_path):
    rows = [(1, 12, "ML", 4), (2, 11, "OR", 1), (3, 11, "FR", 1), (4, 10, "ML", 4)]
    lines = [
        "ID\tFwy\tDir\tAbs_PM\tType\tLanes\tName",
        *(f"{i}\t5\tS\t{mile}\t{kind}\t{lanes}\tMAIN" for i, mile, kind, lanes in rows),
    ]
    (tmp_path / "meta.txt").write_text("\n".join(lines))
    [way] = load(
        quayline.corridor(tmp_path / "meta.txt", tmp_path / "road").folder
    ).corridor.carriageways
    assert [(s.name, round(way.post(s.at_m), 3)) for s in way.stations] == [("1", 12), ("4", 10)]
    assert [(r.name, r.metered) for r in way.ramps] == [
        ("SB Main off", False),
        ("SB Main on", True),
    ]
    (tmp_path / "meta.txt").write_text("\n".join([*lines, "9\t405\tN\t1\tML\t4\tX"]))
    with pytest.raises(quayline.InputError, match="5, 405. Choose one with freeway="):
        quayline.corridor(tmp_path / "meta.txt", tmp_path / "other")


def test_coordinates_decide_which_way_the_postmiles_run(tmp_path):
    file = ROOT / "tests/data/roads/pems-postmiles-grow-westward.txt"
    road = quayline.corridor(file, tmp_path / "road")
    [way] = load(road.folder).corridor.carriageways
    assert [(s.name, round(way.post(s.at_m))) for s in way.stations] == [
        ("1", 33),
        ("2", 32),
        ("5", 31),
    ]
    said = " ".join(road.findings)
    assert "HOV stations left out: 1" in said
    assert "connector" not in said


@pytest.mark.parametrize(
    ("direction", "latitudes", "order"),
    [
        ("S", (34.00, 34.01, 34.02, 34.03, 34.04), "54321"),
        ("S", (34.04, 34.03, 34.02, 34.01, 34.00), "12345"),
        ("N", (35.00, 34.01, 34.02, 34.03, 34.04), "12345"),  # one is misplaced
        ("N", (34.004, 34.003, 34.002, 34.001, 34.0), "12345"),  # it runs west for a while
        ("N", ("", "", "", 0, 34.0), "12345"),
    ],
)
def test_only_clear_coordinates_overrule_the_usual_postmiles(tmp_path, direction, latitudes, order):
    lines = ["ID,Fwy,Dir,Abs_PM,Type,Lanes,Latitude,Longitude"]
    for number, latitude in enumerate(latitudes, 1):
        lines.append(f"{number},101,{direction},{number},ML,4,{latitude},{-118 - number / 100}")
    (tmp_path / "meta.csv").write_text("\n".join(lines))
    road = quayline.corridor(tmp_path / "meta.csv", tmp_path / "road")
    [way] = load(road.folder).corridor.carriageways
    assert "".join(station.name for station in way.stations) == order


@pytest.mark.parametrize(
    ("pattern", "km", "on_ramps"),
    [
        ("nets/i24/*.sumocfg", 6.5, 2),
        ("nets/three_ramps/*.sumocfg", 4.1, 3),
        ("nets/alicante*/*.net.xml", 95, 34),
        ("i710/d07*", 35, 17),
    ],
)
def test_real_roads_run_under_alinea(tmp_path, pattern, km, on_ramps):
    [file] = outside_data("").glob(pattern)
    way = load(quayline.corridor(file, tmp_path / "road").folder).corridor.carriageways[0]
    assert (way.length_m / 1000, len(way.entries) - 1) == (pytest.approx(km, rel=0.02), on_ramps)
    run = Played(
        tmp_path / "run", tmp_path / "road", {"freeway": "alinea"}, duration_h=0.025
    ).complete()
    assert run.ledger["vehicles"].held > 0 == imbalance(run.ledger["vehicles"])


@pytest.mark.parametrize(("length_m", "kph", "lanes"), [(374, 100, 2), (900, 36, 2), (600, 50, 1)])
def test_a_short_or_slow_road_is_imported_and_runs_in_both_engines(tmp_path, length_m, kph, lanes):
    (tmp_path / "n.nod.xml").write_text(
        f'<nodes><node id="a" x="0" y="0"/><node id="b" x="{length_m}" y="0"/></nodes>'
    )
    (tmp_path / "n.edg.xml").write_text(
        f'<edges><edge id="e" from="a" to="b" numLanes="{lanes}" speed="{kph / 3.6}"/></edges>'
    )
    programs.run_program("netconvert", "-n", "n.nod.xml", "-e", "n.edg.xml", folder=tmp_path)
    done = cli("corridor", tmp_path / "net.net.xml", "--out", tmp_path / "road")
    assert "shorter, slower or narrower" in done.stdout and "Reading the network" in done.stderr
    for engine in ("sumo", "metanet"):
        keys = {"traffic.engine": engine, "traffic.demand_scale": 0.5, "duration_h": 0.5}
        result = quayline.run(
            tmp_path / "road", out=tmp_path / engine, set=keys | {"run.report": False}
        )
        free_veh_h = 600 * lanes * 0.5 * length_m / 1000 / kph
        assert result.kpis["freeway_tts_veh_h"] == pytest.approx(1.05 * free_veh_h, rel=0.25)


def test_baltimores_map_and_a_list_of_calls_give_a_coupled_run_in_three_commands(tmp_path):
    extract, calls = outside_data("osm/baltimore_2015.osm.gz"), outside_data("calls/virginia.csv")
    found = cli("corridor", extract, "--out", "road", cwd=tmp_path).stdout
    assert "I 95 (" in found and "I 895 (" in found and "OpenStreetMap contributors" in found
    assert cli("port", calls, "--road", "road", "--out", "port", cwd=tmp_path).returncode == 0
    keys = {"duration_h": 48, "run.report": False, "run.in_process": True}
    kpis = quayline.run(tmp_path / "port", out=tmp_path / "run", set=keys).kpis
    assert 7 < kpis["truck_freeway_min"] < 10  # 11 km, at 89 km/h or a little less
    for way in load(
        tmp_path / "road"
    ).corridor.carriageways:  # the tunnel has two bores of two lanes
        assert min(section.lanes for section in way.sections) >= 3


def test_a_motorway_of_a_map_is_chosen_by_its_number(tmp_path):
    extract = outside_data("osm/baltimore_2015.osm.gz")
    assert (
        "This is I 895," in quayline.corridor(extract, tmp_path / "a", freeway="i-895").findings[1]
    )
    with pytest.raises(quayline.InputError, match='no motorway "66". Choose from: I 95'):
        quayline.corridor(extract, tmp_path / "b", freeway="66")


def test_a_map_with_no_motorway_is_refused(tmp_path):
    nodes = "".join(f'<node id="{n}" lat="39.2" lon="-76.{n}"/>' for n in (5, 6))
    way = '<way id="1"><nd ref="5"/><nd ref="6"/><tag k="highway" v="residential"/></way>'
    (tmp_path / "town.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    with pytest.raises(quayline.InputError, match="no motorway or trunk road"):
        quayline.corridor(tmp_path / "town.osm", tmp_path / "road")
