import re
import tomllib

import pytest

from agents.traffic.settings import TrafficSettings
from broker.errors import InputError
from scenarios.assemble import assemble
from scenarios.files import bundled_names
from scenarios.formats.toml_file import BUNDLED, parse_value
from scenarios.resolved import load, save
from tests.support import ROOT, SMALL

EXAMPLE = f"{ROOT}/examples/fixed_rate.py:FixedRate"


def refusal(source=SMALL, use=None, overrides=None):
    with pytest.raises(InputError) as error:
        assemble(load(source, use, overrides))
    return str(error.value)


def edit(folder, old, new):
    path = folder / "scenario.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("duraton_h", 1, 'set["duraton_h"]: unknown key. Did you mean "duration_h"?'),
        ("run.step_timout_s", 1, 'Did you mean "step_timeout_s"?'),
        ("trafic.period_s", 30, 'Did you mean "traffic"?'),
        ("trucks.fleat", 30, 'Did you mean "fleet"?'),
        ("freeway.meter_gian", 3, 'Did you mean "meter_gain"?'),
        ("freeway.fixed.rate_vhp", 3, 'Did you mean "rate_vph"?'),
        ("freeway.rate_vph", 400, 'It belongs to fixed: add use={"freeway": "fixed"}.'),
        ("freeway.fixed.rate_vph", "high", "it is 'high', but must be a number."),
        ("freeway.fixed.rate_vph", -1, "rate_vph is -1.0, but must be above 0."),
        ("quays.Eats.cranes", 3, 'Did you mean "East"?'),
        ("quays.East.cranes", 0, "it is 0, but must be a whole number of at least 1."),
        ("duration_h", float("nan"), "must be a finite number"),
        ("duration_h", 1e9, "must be a number of at most 43920"),
        ("duration_h", 44_000, "at most 43920"),
        ("duration_h.x", 1, "duration_h is a value"),
        ("roles", ["trafic"], 'Did you mean "traffic"?'),
        ("roles", ["freeway"], "freeway needs DetectorReadings, which no role writes. Add traffic"),
        ("roles", ["events", "terminal"], "no vessel would ever moor"),
        ("trucks.fleet", 2, "4 trucks start at the terminals"),
        ("destinations.Depot.exit", "Port in", '"Port in" is not downstream of "Port out"'),
        ("vessels.Bravo.length_m", 450, '"Bravo" is longer than its home quay'),
        ("vessels.Bravo.name", "Alpha", "is the name of entry 1 too"),
        ("disruptions.1.kind", "quay_closur", 'Did you mean "quay_closure"?'),
        ("disruptions.1.to_h", -9, "must be after from_h"),
        ("terminal.gate_hours", [[18, 3]], "Write 18:00 to 03:00 as [18, 27]"),
        ("traffic.corridor", f"{SMALL}/coridor.csv", 'Did you mean "corridor.csv"?'),
    ],
)
def test_a_bad_setting_is_refused_with_its_mend(key, value, message):
    assert message in refusal(overrides={key: value})


@pytest.mark.parametrize(
    ("role", "strategy", "message"),
    [
        ("freway", "none", 'unknown role "freway". Did you mean "freeway"?'),
        ("freeway", "alinia", 'unknown strategy "alinia". Did you mean "alinea"?'),
        ("terminal", "none", "terminal has no strategy to swap"),
        ("freeway", EXAMPLE[:-1], 'Did you mean "FixedRate"?'),
        ("freeway", EXAMPLE.split(":")[0], "Name the class too"),
        ("freeway", "no_such_module:X", "No module named 'no_such_module'"),
        ("freeway", "pathlib:Path", "has no method decide"),
    ],
)
def test_a_bad_strategy_is_refused_with_its_mend(role, strategy, message):
    assert message in refusal(use={role: strategy})


def test_all_of_a_files_faults_come_at_once_and_a_misspelling_only_once(small):
    edit(small, "cranes = 4", "crane = 4")
    edit(small, "fleet = 40", 'fleet = "many"')
    assert refusal(small).splitlines() == [
        f"{small}/scenario.toml, trucks.fleet: it is 'many', but must be a whole number.",
        f'{small}/scenario.toml, quays.1.crane: unknown key. Did you mean "cranes"?',
    ]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("start_h = 6,5", "decimal point"),
        ("x = \u201cy\u201d", "straight quotes"),
        ("format = 2", "Upgrade"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(small, new, message):
    edit(small, "start_h = 6", new)
    assert message in refusal(small)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(small, encoding):
    edit(small, '"Small"', '"Café"')
    expected, path = load(small).scenario, small / "scenario.toml"
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert load(small).scenario == expected


def test_parameters_stay_with_their_strategy_when_another_is_used(small):
    edit(
        small,
        "[trucks]",
        '[freeway]\nstrategy = "fixed"\nrate_vph = 300\n[freeway.alinea]\ntarget_pct = 9\n[trucks]',
    )
    assert load(small).choices["freeway"].parameters == {"rate_vph": 300}
    assert load(small, {"freeway": "alinea"}).choices["freeway"].parameters == {"target_pct": 9}
    own = load(small, {"freeway": EXAMPLE}, {"freeway.rate_vph": 450}).choices["freeway"]
    assert own.parameters == {"rate_vph": 450}


def test_a_saved_scenario_stands_alone(small, tmp_path):
    resolved = load(
        small, {"freeway": EXAMPLE}, {"freeway.rate_vph": 450, "quays.*.cranes": 2}, seed=9
    )
    (tmp_path / "out").mkdir()
    save(resolved, tmp_path / "out")
    small.rename(tmp_path / "gone")
    again = load(tmp_path / "out")
    assert (again.scenario.seed, [quay.cranes for quay in again.scenario.quays]) == (9, [2, 2])
    assert again.choices["freeway"] == resolved.choices["freeway"]
    assert (again.corridor, again.demand) == (resolved.corridor, resolved.demand)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5", 0.5),
        (".5", 0.5),
        ("False", False),
        ("Pier T", "Pier T"),
        ("[1, 2]", [1, 2]),
        ("", ""),
    ],
)
def test_values_on_the_command_line_need_no_quotes(text, value):
    assert parse_value(text) == value


def test_port_trucks_are_taken_out_of_the_counts_that_include_them():
    members = assemble(load(SMALL, overrides={"trucks.counted_visits_per_h": 150})).members
    flows = next(
        m.settings for m in members if isinstance(m.settings, TrafficSettings)
    ).demand.flows_vph
    assert (flows["Port out"], flows["Depot off"], flows["Depot on"]) == ((1050,), (50,), (50,))
    assert flows["Main St on"] == (700,)


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_scenarios_load_with_all_their_roles(name):
    text = (BUNDLED / name / "scenario.toml").read_text("utf-8")
    assert len(assemble(load(name)).members) == len(load(name).scenario.active_roles)
    assert tomllib.loads(text)["description"]


def test_the_manual_names_every_key(tmp_path):
    save(load("morning-peak"), tmp_path)
    keys = set(re.findall(r"(\w+) = ", (tmp_path / "scenario.toml").read_text("utf-8")))
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").rglob("*.md"))
    assert {key for key in keys if not re.search(rf"`[\w.]*\b{key}`", manual)} == set()


def test_a_column_of_the_corridor_that_is_not_used_is_named(small):
    header, *rows = (small / "corridor.csv").read_text().splitlines()
    lines = [f"{header},surface", *(f"{row},asphalt" for row in rows)]
    (small / "corridor.csv").write_text("\n".join(lines))
    assert any("surface" in note for note in load(small).notes)


@pytest.mark.parametrize("key", ["agents.watch.sizes", "freeway.rate_vph"])
def test_a_whole_number_that_no_message_can_carry_is_refused(key):
    keys = {"agents.watch.agent": "examples.jam_watch:JamWatch", key: [10**24]}
    with pytest.raises(InputError, match="at most 64 bits"):
        load("ramp-burst-metanet", {"freeway": "fixed"}, keys)
