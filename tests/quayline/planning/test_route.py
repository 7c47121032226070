import json
from itertools import product

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quayline
from agents.routing.flows import route_days
from agents.routing.network import GroundLink, Network, Port, SeaLink, Ships, Zone
from scenarios.formats.toml_file import BUNDLED
from tests.support import ROOT, cli

WEST_COAST = (BUNDLED / "west-coast/network.toml").read_text()


@pytest.mark.parametrize(
    ("share", "left_t"), [(0.9, 0), (0.85, 7941), (0.8, 15_882), (0.75, 23_822), (0.7, 31_763)]
)
def test_without_sea_links_the_published_tons_are_left(share, left_t):
    assert quayline.route("west-coast", capacity={"LA": share}, no_sea=True).remaining_t == left_t


@pytest.mark.parametrize(("share", "part"), list(product([0.85, 0.8], [1, 2])))
def test_with_sea_links_nothing_is_left(share, part):
    assert quayline.route("west-coast", capacity={"LA": share}, part=part).remaining_t == 0


def test_each_model_that_is_freer_leaves_no_more():
    left = [
        quayline.route("west-coast", capacity={"LA": 0.75}, model=model).remaining_t
        for model in ("PN", "PD", "PE")
    ]
    assert left == sorted(left, reverse=True)
    assert quayline.route("west-coast", capacity={"LA": 0.75}, model="PS").remaining_t >= left[2]


def test_leftovers_are_carried_forward_until_there_is_room():
    days = quayline.route("west-coast", capacity={"LA": [0.8, 0.8, 1]}, no_sea=True, days=5).days
    spare_t = 158_813 - 142_932
    assert [day.remaining_t for day in days[:2]] == [15_882, 2 * 15_882]
    assert days[2].remaining_t >= 2 * 15_882 - spare_t
    assert days[4].remaining_t == 0


@st.composite
def networks(draw):
    tons = st.integers(0, 25)
    ports = [
        Port(
            name=p,
            imports_t_per_day={z: draw(tons) for z in "xy"},
            capacity_t_per_day=draw(tons) * 2,
        )
        for p in "ABC"
    ]
    ground = [
        GroundLink(ends, draw(st.integers(1, 9)), capacity_t_per_day=draw(tons) * 2)
        for ends in (("A", "x"), ("B", "y"), ("C", "x"), ("C", "y"), ("x", "y"))
    ]
    sea = [
        SeaLink(ends, 1, 1, draw(st.integers(1, 60)), draw(st.integers(1, 4)))
        for ends in (("A", "B"), ("A", "C"))
    ]
    zones = (Zone(name="x"), Zone(name="y"))
    return Network(ports, zones, ground, sea, ground_usd_per_ton_mile=1, ships=Ships(load_t=25))


def by_trying_all_ships(network, most_ships):
    """The least tons left and then the least cost, each fleet solved as a plain flow."""
    best = []
    for fleet in product(range(-most_ships, most_ships + 1), repeat=len(network.sea)):
        graph, usd = networkx.DiGraph(), 0
        for port in network.ports:
            graph.add_edge("in", f"{port.name} sea", capacity=port.normal_t_per_day)
            graph.add_edge(f"{port.name} sea", port.name, capacity=port.capacity_t_per_day)
        for zone in "xy":
            graph.add_edge(
                zone, "out", capacity=sum(p.imports_t_per_day[zone] for p in network.ports)
            )
        for link in network.ground:
            for ends in (link.between, link.between[::-1]):
                if ends[1] in "xy":
                    graph.add_edge(*ends, capacity=link.capacity_t_per_day, weight=link.miles)
        for link, ships in zip(network.sea, fleet, strict=True):
            ends = (f"{port} sea" for port in link.between[:: 1 if ships > 0 else -1])
            graph.add_edge(*ends, capacity=25 * abs(ships), weight=link.usd_per_t)
            usd += abs(ships) * link.opening_usd
        flow = networkx.max_flow_min_cost(graph, "in", "out")
        left_t = sum(p.normal_t_per_day for p in network.ports) - sum(flow["in"].values())
        best.append((left_t, usd + networkx.cost_of_flow(graph, flow)))
    return min(best)


@settings(max_examples=40)
@given(networks(), st.sampled_from([("PN", 0), ("PD", 1), ("PE", 2)]))
def test_small_networks_agree_with_brute_force(network, case):
    (day,) = route_days(network, [{}], case[0])
    assert (day.remaining_t, day.cost_usd) == pytest.approx(by_trying_all_ships(network, case[1]))


def test_with_several_commodities_each_ports_cargo_reaches_its_own_zone():
    ports = (
        Port(name="A", imports_t_per_day={"y": 10}),
        Port(name="B", imports_t_per_day={"x": 10}),
    )
    links = [
        GroundLink(ends, 100, capacity_t_per_day=99)
        for ends in (("A", "x"), ("B", "y"), ("x", "y"))
    ]
    network = Network(ports, (Zone(name="x"), Zone(name="y")), links)
    assert [next(route_days(network, [{}], m)).cost_usd for m in ("PE", "PS")] == [200, 400]


def test_the_command_prints_json_and_draws_a_map_in_which_names_stay_text(tmp_path, browser):
    (tmp_path / "mine.toml").write_text(WEST_COAST.replace("Oakland", "<b id='odd'>A&B"))
    done = cli(
        "route", "mine.toml", "--capacity", "LA=80%", "--json", "--map", "m.html", cwd=tmp_path
    )
    answer = json.loads(done.stdout)
    assert answer["remaining_t"] == 0
    assert answer["cost_usd"] == pytest.approx(
        sum(f["cost_usd"] for f in answer["days"][0]["flows"])
    )
    page = browser.new_page()
    page.goto((tmp_path / "m.html").as_uri())
    assert "<b id='odd'>A&B" in page.inner_text("main")
    assert (page.locator("svg").count(), page.locator("#odd").count()) == (1, 0)


@pytest.mark.parametrize(
    ("change", "options", "says"),
    [
        (("", ""), {"capacity": {"LAX": 0.5}}, '"LA"'),
        (("", ""), {"capacity": {"LA": "0,8"}}, "Write 0.8"),
        (("", ""), {"capacity": {"LA": 85}}, "85%"),
        (('["LA", "z9"]', '["LA", "z99"]'), {}, 'no port or zone "z99"'),
        (("miles = 51", "miles = -51"), {}, "miles"),
    ],
)
def test_bad_input_is_named(tmp_path, change, options, says):
    (tmp_path / "network.toml").write_text(WEST_COAST.replace(*change))
    with pytest.raises(quayline.InputError, match=says):
        quayline.route(tmp_path, **options)


def test_a_link_with_no_usual_flow_carries_diverted_cargo_and_is_named():
    done = cli("route", ROOT / "tests/data/port/cases/unused-link.toml", "--capacity", "Alder=0")
    assert "All the cargo of the day is delivered" in done.stdout
    assert 'The link from "Inland B" to "Inland A" has no usual flow' in done.stdout
