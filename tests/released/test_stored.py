"""Folders that a release made still open, report, replay, fork, resume and rerun.

These tests use only what users have: `import quayline`, the command line and the files. What they
expect is what the release itself gave, as `make.py` recorded it in `expected.json`.
"""

import json
import logging
import re
import shutil
import signal
import sys
import tarfile
from functools import partial
from pathlib import Path

import pytest

import quayline
from quayline.cli import main
from tests.released.observe import QUICK, arithmetic, ending, set_flags, table_digests

# Which stored folders today's models must still repeat exactly. When a model changes on purpose,
# set the folders that use it to False. They must then still open and report as they were stored,
# and a rerun, resume or fork must still reach the end with balanced ledgers.
REPEATS_EXACTLY = {
    "549368d/road-sumo": False,
    "549368d/road-sumo-interrupted": False,
    "549368d/road-metanet": False,
    "549368d/road-metanet-killed": False,
    "549368d/road-mixed-killed": False,
    "549368d/road-plugin-killed": False,
    "549368d/road-agent-interrupted": False,
    "549368d/road-live": False,
    "549368d/comparison": False,  # of the road alone
    "549368d/sweep": False,  # of the road alone
    "549368d/port-sumo": False,
    "549368d/port-sumo-killed": False,
    "549368d/port-metanet": False,
    "549368d/port-metanet-interrupted": False,
    "549368d/port-plugins-killed": False,
    "549368d/study": False,  # of the whole port
    "d6ea84b/port-metanet": False,
    "d6ea84b/port-sumo-killed": False,
    "d6ea84b/port-plugins-killed": False,
    "d6ea84b/road-mixed-interrupted": False,
    "d6ea84b/road-script": False,
    "d6ea84b/comparison": False,
    "d6ea84b/study": False,
    "d6ea84b/sweep": False,
    "d6ea84b/calibration": False,
    "d6ea84b/calibration-interrupted": False,
    "d6ea84b/road-calibration": False,
}
# The releases whose model versions are today's. Their runs go on from their checkpoints, and give
# their trace hashes. A run of any other release starts again.
CURRENT_MODELS = ()

HERE = Path(__file__).parent
EXPECTED = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in sorted(HERE.glob("*/expected.json"))
}
RUNS, EXPERIMENTS = (
    {
        f"{release}/{name}": own
        for release in EXPECTED
        for name, own in EXPECTED[release][part].items()
    }
    for part in ("runs", "experiments")
)
UNFINISHED = [name for name, run in RUNS.items() if run["opened"]["status"] != "complete"]
FINISHED = [name for name in RUNS if name not in UNFINISHED]
# Every folder is opened and reported. Going on from one repeats its run, so CI does that only for
# the runs that differ from the others in more than their engine or the way in which they stopped.
ALIKE = ("549368d/road-sumo", "549368d/road-metanet-killed", "549368d/road-mixed-killed")
ALIKE += ("549368d/port-sumo", "549368d/port-sumo-killed", "549368d/port-metanet-interrupted")
GOING_ON = [pytest.param(n, marks=pytest.mark.slow) if n in ALIKE else n for n in RUNS]
ROAD_ROLES = ("events", "traffic", "freeway", "costs")
PORT_ROLES = ("region", "port", "berth", "terminal", "trucks")
ARITHMETIC = arithmetic()


def of_release(name):
    """Return all that the release which made this folder recorded."""
    return EXPECTED[name.partition("/")[0]]


def is_exact(name):
    return REPEATS_EXACTLY[name] and of_release(name)["arithmetic"] == ARITHMETIC


def has_current_models(name):
    return name.startswith(CURRENT_MODELS)


@pytest.fixture
def unpack(tmp_path):
    """Gives a fresh copy of a stored folder."""

    def unpacked(name):
        with tarfile.open(HERE / f"{name}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(tmp_path)
        return tmp_path / Path(name).name

    return unpacked


@pytest.fixture
def command(monkeypatch):
    """Calls the command line's entry point in this process, which is quicker than a new one."""

    def exit_status(*arguments):
        monkeypatch.setattr(sys, "argv", ["quayline", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    logger = logging.getLogger("quayline")
    logging_before = (logger.handlers, logger.level, logger.propagate)
    yield exit_status
    for number, handler in handlers.items():
        signal.signal(number, handler)
    logger.handlers, logger.level, logger.propagate = logging_before


def without_additions(found, expected):
    """Leave out the keys that the release did not have, such as new KPIs and columns."""
    if not (isinstance(found, dict) and isinstance(expected, dict)):
        return found
    return {
        key: without_additions(found[key], own) for key, own in expected.items() if key in found
    }


def assert_same(found, expected):
    assert without_additions(found, expected) == expected


def assert_ends_like(result, expected, name):
    """The run is complete and has lost nothing. If it must repeat, it has the release's results.

    An older model may give the same results in messages that have since gained fields, so its hash
    is not compared.
    """
    found = ending(result)
    if not has_current_models(name):
        expected = {key: value for key, value in expected.items() if key != "trace_hash"}
    assert (found["status"], found["simulated_h"]) == ("complete", expected["simulated_h"])
    assert found["kpis"].keys() >= expected["kpis"].keys()
    assert found["ledger"].keys() >= expected["ledger"].keys()
    for ledger in found["ledger"].values():
        assert ledger["initial"] + ledger["entered"] == ledger["left"] + ledger["held"]
    if is_exact(name):
        assert_same(found, expected)


def test_the_table_of_exact_runs_has_every_stored_folder():
    stored = (path.relative_to(HERE).as_posix() for path in HERE.glob("*/*.tar.xz"))
    names = {name.removesuffix(".tar.xz") for name in stored if "scenarios" not in name}
    assert REPEATS_EXACTLY.keys() == names >= RUNS.keys() | EXPERIMENTS.keys()


@pytest.mark.skipif(
    not any(map(is_exact, RUNS)),
    reason=f"no stored run is repeated exactly by today's models with {ARITHMETIC}",
)
def test_a_slightly_different_run_is_told_from_the_stored_one(unpack, tmp_path):
    name = next(filter(is_exact, RUNS))
    keys = QUICK | {"traffic.demand_scale": 1.001}
    other = quayline.run(unpack(name), out=tmp_path / "other", set=keys)
    expected = RUNS[name]["whole"]["kpis"]
    assert without_additions(other.kpis, expected) != expected


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_with_its_results(unpack, name):
    result = quayline.open_run(unpack(name))
    assert_same(ending(result), RUNS[name]["opened"])
    assert_same(table_digests(result), RUNS[name]["tables"])


@pytest.mark.parametrize("name", [name for name in RUNS if not name.endswith("killed")])
def test_the_tables_and_report_are_made_again_from_the_journal(unpack, command, name):
    # A killed run has neither, so opening it, above, has made them from its journal.
    folder = unpack(name)
    shutil.rmtree(folder / "tables")
    (folder / "report.html").unlink()
    assert command("report", folder) == 0
    result = quayline.open_run(folder)
    assert_same(ending(result), RUNS[name]["opened"])
    assert_same(table_digests(result), RUNS[name]["tables"])
    assert "<svg" in result.report.read_text("utf-8")


@pytest.mark.parametrize("name", GOING_ON)
def test_the_roles_of_a_stored_run_replay(unpack, name):
    folder = unpack(name)
    roles = ROAD_ROLES + PORT_ROLES if "/port" in name else ROAD_ROLES
    if name.endswith(("-sumo", "-script")):  # SUMO is slow, and the unfinished runs replay it
        roles = [role for role in roles if role != "traffic"]
    for role in roles if is_exact(name) else ["freeway"]:
        replayed = quayline.replay(folder, role, set=QUICK)
        assert replayed.failure is None, role
        assert replayed.turns > 0, role
        if is_exact(name) and role == "events" and not has_current_models(name):
            # Its messages have gained fields, and no more.
            assert all(gap.one_sided == gap.values for gap in replayed.fields.values())
            assert all(gap.recorded is None for gap in replayed.first)
        elif is_exact(name):
            assert replayed.matches, (role, replayed.first)


@pytest.mark.parametrize("name", GOING_ON)
def test_a_stored_run_is_run_again_from_its_folder(unpack, tmp_path, name):
    again = quayline.run(unpack(name), out=tmp_path / "again", set=QUICK)
    assert_ends_like(again, RUNS[name]["whole"], name)


@pytest.mark.parametrize("name", GOING_ON)
def test_a_stored_run_forks_and_is_left_as_it_was(unpack, tmp_path, name):
    folder = unpack(name)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    fork = quayline.resume(folder, out=tmp_path / "fork", **of_release(name)["fork"])
    assert_ends_like(fork, RUNS[name]["fork"], name)
    assert {path: path.read_bytes() for path in before} == before
    from_h = RUNS[name]["forked_from_h"] if has_current_models(name) else 0
    assert fork.summary.resumed_from_h == from_h


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_run_resumes_to_the_end_of_one_left_alone(unpack, name):
    resumed = quayline.resume(unpack(name), set=QUICK)
    assert_ends_like(resumed, RUNS[name]["whole"], name)
    from_h = RUNS[name]["resumed_from_h"] if has_current_models(name) else 0
    assert resumed.summary.resumed_from_h == from_h


@pytest.mark.parametrize("name", ["549368d/port-metanet-interrupted", "549368d/road-plugin-killed"])
def test_a_run_of_an_older_model_starts_again_and_keeps_its_old_results(unpack, name):
    with pytest.warns(UserWarning, match="traffic.* have changed.*starts again"):
        resumed = quayline.resume(folder := unpack(name), set=QUICK)
    assert resumed.summary.resumed_from_h == 0
    earlier = quayline.open_run(folder / "earlier/1")
    assert_same(ending(earlier), RUNS[name]["opened"])
    assert_same(table_digests(earlier), RUNS[name]["tables"])


@pytest.mark.parametrize("name", FINISHED)
def test_resuming_a_finished_run_gives_its_stored_results(unpack, name):
    assert_same(ending(quayline.resume(unpack(name))), RUNS[name]["opened"])


def test_the_command_line_resumes_a_stored_run_with_a_process_for_each_agent(unpack, command):
    folder = unpack(name := "549368d/road-agent-interrupted")
    assert command("resume", folder, *set_flags({"run.report": False})) == 0
    assert_ends_like(quayline.open_run(folder), RUNS[name]["whole"], name)


def test_a_stored_live_run_keeps_its_misses_and_its_operators_actions(unpack):
    result = quayline.open_run(unpack("549368d/road-live"))
    controller = result.summary.live.controllers["freeway"]
    assert (controller.misses, controller.fallbacks) == (1 + 20, 1)  # see `observe.live_run`
    assert len(result.summary.live.acts) == 2
    assert list(result.tables["requests"].outcome).index("refused") == 4


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_run_of_a_stored_experiment_opens_with_its_results(unpack, name):
    folder = unpack(name)
    listed = json.loads((folder / f"{folder.name}.json").read_text("utf-8"))["runs"]
    if folder.name == "sweep":
        paths = [run["folder"] for run in listed]
    else:
        paths = [path for own in listed.values() for path in own]
    assert set(paths) == EXPERIMENTS[name]["runs"].keys()
    for path in paths:
        result = quayline.open_run(folder / path)
        assert_same(ending(result), EXPERIMENTS[name]["runs"][path])
        assert len(result.tables["detectors"]) == 3 * 60  # stations, and periods in half an hour


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_run_of_a_stored_experiment_reports_forks_and_is_run_again(
    unpack, command, tmp_path, name
):
    path, expected = list(EXPERIMENTS[name]["runs"].items())[-1]
    folder = unpack(name) / path
    assert command("report", folder) == 0
    assert "<svg" in (folder / "report.html").read_text("utf-8")
    assert_ends_like(quayline.run(folder, out=tmp_path / "again", set=QUICK), expected, name)
    fork = quayline.resume(folder, at_h=0.2, out=tmp_path / "fork", set=QUICK)
    assert_ends_like(fork, expected, name)


@pytest.mark.parametrize("release", EXPECTED)
def test_a_stored_sweep_is_extended_and_its_runs_keep_their_results(unpack, release):
    folder, stored = unpack(f"{release}/sweep"), EXPERIMENTS[f"{release}/sweep"]
    arguments = stored["arguments"] | {"vary": {"freeway.rate_vph": [400, 800, 1200]}}
    scenario = unpack(f"{release}/scenarios") / "mine"
    result = quayline.sweep(scenario, **arguments, out=folder, jobs=1)
    assert [run.status for run in result.sweep.runs] == ["complete"] * 3
    assert result.sweep.reused == (2 if has_current_models(release) else 0)
    for path, expected in stored["runs"].items():
        assert_same(ending(quayline.open_run(folder / path)), expected)


@pytest.mark.parametrize("name", [*EXPERIMENTS, "d6ea84b/calibration", "d6ea84b/road-calibration"])
def test_a_stored_experiments_report_is_made_again_with_its_numbers(unpack, command, name):
    def numbers(page):
        text = re.sub(r"<(style|svg).*?</\1>|<.*?>", " ", page.read_text("utf-8"), flags=re.S)
        return set(re.findall(r"\d[\d,.]*\d", text))

    page = unpack(name) / "report.html"
    findings = {path: path.read_bytes() for path in page.parent.glob("*.json")}
    before, charts = numbers(page), page.read_text("utf-8").count("<svg")
    page.unlink()
    assert command("report", page.parent) == 0
    assert {path: path.read_bytes() for path in findings} == findings
    if name == "549368d/study":  # its page had other tables
        stored = json.loads((page.parent / "study.json").read_text("utf-8"))
        extra_usd = stored["plans"]["No countermeasure"]["extra_usd"]["mean"]
        assert f"the disruption costs ${extra_usd / 1e6:.1f} million" in page.read_text("utf-8")
    else:
        assert numbers(page) >= before - {"0.0"}  # a few kilograms are no longer shown as 0.0 t
        assert page.read_text("utf-8").count("<svg") == charts


@pytest.mark.parametrize("name", ["d6ea84b/study", "549368d/comparison"])
def test_a_stored_experiment_whose_runs_are_gone_keeps_its_report(unpack, command, capsys, name):
    folder = unpack(name)
    page = (folder / "report.html").read_bytes()
    shutil.rmtree(folder / "variants")
    assert command("report", folder) == 2
    assert "its report needs its runs" in capsys.readouterr().err
    assert (folder / "report.html").read_bytes() == page


@pytest.mark.parametrize("kind", ["comparison", "study"])
def test_a_stored_experiment_is_never_mixed_with_runs_of_other_models(unpack, kind):
    folder, scenario = unpack(name := f"d6ea84b/{kind}"), unpack("d6ea84b/scenarios") / "mine"
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    keys = {"roles": list(ROAD_ROLES), "traffic.engine": "metanet"}
    again = {
        "comparison": partial(quayline.compare, use={"freeway": ["none", "alinea"]}, set=keys),
        "study": partial(quayline.study, **EXPERIMENTS[name].get("arguments", {})),
    }[kind]
    with pytest.raises(quayline.InputError, match=r"earlier models of .*Its report still opens"):
        again(scenario, out=folder)
    assert {path: path.read_bytes() for path in before} == before


def test_an_unfinished_calibration_resumes_to_the_fit_of_one_left_alone(unpack):
    name = "d6ea84b/calibration-interrupted"
    mine, arguments = unpack("d6ea84b/scenarios") / "mine", of_release(name)["calibrate"]
    stored = json.loads((unpack("d6ea84b/calibration") / "calibration.json").read_text("utf-8"))
    found = quayline.calibrate(
        mine / "one-berth.toml", mine / "calls.csv", unpack(name), **arguments
    )
    (approach,) = found.calibration.parameters
    assert approach.value == pytest.approx(5, abs=0.6)  # with which the calls were made
    if is_exact(name):
        assert [trial.misfit for trial in found.calibration.trials] == [
            trial["misfit"] for trial in stored["trials"]
        ]


@pytest.mark.parametrize("name", ["d6ea84b/calibration", "d6ea84b/road-calibration"])
def test_a_stored_calibration_opens_and_its_fitted_scenario_runs(unpack, tmp_path, name):
    folder = unpack(name)
    stored = quayline.open_run(folder / "run")
    assert stored.status == "complete"
    again = quayline.run(folder, out=tmp_path / "again", set=QUICK | {"duration_h": 1})
    assert (again.status, again.summary.simulated_h) == ("complete", 1)


@pytest.mark.parametrize("release", EXPECTED)
def test_a_users_copies_of_the_released_scenarios_pass_the_check_and_run(
    unpack, command, tmp_path, release
):
    folders = [path for path in unpack(f"{release}/scenarios").iterdir() if path.name != "mine"]
    assert len(folders) >= 3
    for folder in folders:
        assert command("check", folder) == 0
        road = {} if folder.name == "los-angeles" else {"traffic.engine": "metanet"}
        result = quayline.run(
            folder, out=tmp_path / folder.name, set=QUICK | road | {"duration_h": 0.1}
        )
        assert result.summary.simulated_h == 0.1
