"""A key, a disruption and a role are each declared once, and all else follows from that."""

import json
import re
import shutil
import subprocess
import sys
import textwrap
from typing import get_args

import pytest
from playwright.sync_api import expect

from agents import messages as m
from agents.events.agent import DISRUPTION_MESSAGES
from agents.keys import dotted_keys
from agents.outages import NEWS
from broker.plugins import load_class
from quayline.results.spells import CAUSES
from scenarios.measures import CHANGEABLE, role_of, why_fixed
from scenarios.roles import DECLARED_ROLES, DISRUPTIONS, ROLES, agent_spec
from scenarios.schema import Scenario
from tests.quayline.live.support import LiveRun
from tests.support import ONE_VESSEL, ROOT, cli

WIND = 'disruptions=[{kind="high_wind", wind_kph=50, from_h=0, to_h=13}]'
ABSENT = 'changes=[{at_h=12, set={"labour.absent_share"=0.5}}]'


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the source with the key and the disruption of CONTRIBUTING.md, one file each."""
    copy = tmp_path_factory.mktemp("source")
    for folder in ("agents", "broker", "quayline", "scenarios", "sumo_net", "docs"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("*.nb[ci]"))
    recipes = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    key, wind = re.findall(r"```python\n(.*?)```", recipes, re.S)[:2]

    (copy / "agents/terminal/wind_disruption.py").write_text(wind)

    rules = copy / "agents/terminal_rules.py"
    text = rules.read_text("utf-8")
    for old, new in {
        "    extra_gangs: ": textwrap.indent(key, "    ") + "    extra_gangs: ",
        "[(0, H_PER_DAY, cranes)]": "[(0, H_PER_DAY, cranes * (1 - self.absent_share))]",
    }.items():
        assert text.count(old) == 1
        text = text.replace(old, new)
    rules.write_text(text, "utf-8")
    return copy


@pytest.fixture
def in_the_copy(source, monkeypatch):
    monkeypatch.chdir(source)
    monkeypatch.setenv("PYTHONPATH", str(source))


def sets(*keys):
    return [part for key in keys for part in ("--set", key)]


def bill(folder, *keys):
    done = cli("run", ONE_VESSEL, "--out", folder, "--in-process", *sets("run.report=false", *keys))
    assert done.returncode == 0, done.stderr
    kpis = json.loads((folder / "summary.json").read_text())["kpis"]
    return kpis["cost_usd"], kpis["backlog_usd"]


def test_a_new_disruption_acts_in_the_run_and_in_its_projection(in_the_copy, tmp_path):
    # The vessel moors at 1 h, and costs $1,000 an hour. Of its 1,000 moves, the wind lets 600 be
    # made by 13 h, and the rest take 4 h. With no wind, it would stay for 10 h and not for 16.
    assert bill(tmp_path / "whole", WIND) == pytest.approx((16_000, 0))
    assert bill(tmp_path / "cut", WIND, "duration_h=5") == pytest.approx((16_000, 12_000))


def test_a_new_key_acts_from_its_hour_in_the_run_and_in_its_projection(in_the_copy, tmp_path):
    # The vessel waits from 1 h until the quay opens at 21 h. Half the gangs then take 20 h, where
    # all of them would take 10.
    keys = (ABSENT, "disruptions.1.to_h=21")
    assert bill(tmp_path / "whole", *keys, "duration_h=45") == pytest.approx((40_000, 0))
    assert bill(tmp_path / "cut", *keys, "duration_h=15") == pytest.approx((40_000, 26_000))


def test_both_are_checked(in_the_copy):
    done = cli("check", ONE_VESSEL, *sets(WIND.replace("50", "120")))
    assert done.returncode == 2
    assert "no crane works in such a wind" in done.stderr
    done = cli("check", ONE_VESSEL, *sets(ABSENT.replace("0.5", "2")))
    assert done.returncode == 2
    assert "labour.absent_share: it is 2, but must be a number of at most 1" in done.stderr


def test_both_are_in_the_manual(in_the_copy, source):
    script = "import json, scenario_keys; print(json.dumps(scenario_keys.pages()))"
    command = [sys.executable, "-c", script]
    pages = json.loads(subprocess.check_output(command, cwd=source / "docs/generate"))
    reference = pages["docs/reference/scenarios.md"]
    assert "### `high_wind`\n\nWind slows every crane." in reference
    assert re.search(r"`wind_kph` \| The wind's speed.* \| km/h \| required \| 0 to 300", reference)
    assert "| `absent_share` | The share of the gangs that stay away. | share | 0 |" in reference
    assert "| `labour.absent_share` | 0 to 0.5 | share | `vessels_waiting`" in reference
    assert re.search(r"\| `labour` \|.*`absent_share`", pages["docs/how-to/measures.md"])


def test_both_are_on_the_operators_page(in_the_copy, tmp_path, browser):
    flags = ("--watch", "--pace", 1, "--in-process", *sets(WIND, "run.report=false"))
    with LiveRun(tmp_path, *flags, scenario=ONE_VESSEL) as run:
        page = browser.new_page()
        run.callback(page.close)
        page.goto(run.printed(r"Watch it at (\S+)"))
        expect(page.locator("#status")).to_have_text("Real time", timeout=90_000)
        expect(page.locator("#disruptions .on")).to_contain_text("High wind")
        page.select_option("[name=kind]", "set_key")
        page.select_option("[name=what]", "labour.absent_share")
        expect(page.locator("#meaning")).to_contain_text("The share of the gangs that stay away.")
        expect(page.locator("#value-label")).to_have_text("New value, share")
        page.fill("[name=value]", "0.2")
        page.click("#apply")
        expect(page.locator("#log")).to_contain_text("Set labour.absent_share to 0.2")
        page.click("#paces >> text=Full")
        summary = run.end()
    # 40 moves an hour make 480 by 13 h, and the other 520 take 6.5 h at 80.
    assert summary["kpis"]["cost_usd"] == pytest.approx(18_500)


@pytest.mark.parametrize(
    ("dotted", "unit"),
    [
        ("terminal.gate_min_per_truck", "min per truck"),
        ("costs.cargo_usd_per_box_day", "$ per container day"),
        ("calls.moves_per_m", "moves per m"),
        ("traffic.detour.speed_kph", "km/h"),
        ("terminal.truck_pace_when_full", "share"),
        ("trucks.fleet", "trucks"),
        ("terminal.dwell_sigma", ""),
    ],
)
def test_a_key_has_the_unit_of_its_name_unless_it_declares_one(dotted, unit):
    assert dict(dotted_keys(Scenario))[dotted].unit == unit


def test_every_key_that_can_change_has_a_meaning_and_a_role():
    for dotted, key in CHANGEABLE.items():
        assert key.meaning.endswith("."), dotted
        assert role_of(dotted) in ROLES
        assert why_fixed(dotted) is None


@pytest.mark.parametrize(
    ("dotted", "says"),
    [
        ("traffic.detour", None),
        ("labour.shifts.1.gangs", None),
        ("costs.car_co2_curve.1.2", None),
        ("traffic.detour.speed", 'Did you mean "speed_kph"'),
        ("quays.A.crane", 'Did you mean "cranes"'),
        ("quays.A", "cannot change in mid-run. Of [quays]"),
        ("traffic.car.length_m", "cannot change in mid-run. Of [traffic]"),
        ("vessels.V.moves", "Some keys of these can: calls, "),
    ],
)
def test_whether_a_key_can_change_follows_from_the_tables_that_hold_it(dotted, says):
    assert why_fixed(dotted) is None if says is None else says in why_fixed(dotted)


def test_every_role_names_tables_that_a_scenario_has():
    for role in DECLARED_ROLES.values():
        assert set(role.tables) <= set(Scenario.__struct_fields__)
    assert len({role.order for role in DECLARED_ROLES.values()}) == len(ROLES)


def test_no_two_kinds_of_disruption_share_a_tag():
    assert len({kind.__struct_config__.tag for kind in DISRUPTIONS}) == len(DISRUPTIONS)


def test_every_message_of_a_disruption_has_a_reader_and_the_planners_get_the_ports():
    reads = {role: set(load_class(agent_spec(role)).reads) for role in ROLES}
    assert set(DISRUPTION_MESSAGES) <= reads["terminal"] | reads["traffic"] | reads["barges"]
    assert set(DISRUPTION_MESSAGES) & reads["terminal"] == {*NEWS, m.GateClosure}


def test_everything_that_can_limit_a_port_has_words():
    assert CAUSES.keys() == {
        *get_args(m.QuayLimit),
        *get_args(m.LandLimit),
        "carriers",
        "connections",
    }
