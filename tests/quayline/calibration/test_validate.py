"""`quayline validate`: one run beside what was observed."""

import json

import pytest

import quayline
from scenarios.tables.past_calls import read_past_calls
from scenarios.tables.recorded_calls import stays_h
from tests.quayline.calibration.support import ONE_BERTH, one_berth_calls, write_calls
from tests.support import cli, table

QUIET = {"run.report": False}
# The vessel lies at the berth for all of the three days, and another waits from noon of the first.
BUSY = """\
start_date = 2024-01-01
duration_h = 72
quays = [{ name = "Main", length_m = 250, cranes = 1, yard_capacity_boxes = 100000 }]
vessels = [
  { name = "Long", length_m = 200, arrival_h = 0, moves = 5000, home_quay = "Main" },
  { name = "Next", length_m = 200, arrival_h = 12, moves = 100, home_quay = "Main" },
]
terminal = { period_s = 900 }
port = { strategy = "none" }
berth = { strategy = "none" }
"""


@pytest.fixture
def one_berth(tmp_path):
    (path := tmp_path / "one.toml").write_text(ONE_BERTH)
    return path


@pytest.fixture
def busy(tmp_path):
    (path := tmp_path / "busy.toml").write_text(BUSY)
    return path


def series(result, measure):
    return next(own for own in result.validation.series if own.measure == measure)


def test_replayed_calls_wait_as_lindleys_recursion_says(one_berth, tmp_path):
    calls = one_berth_calls(weeks=2, approach_h=3, turnaround_h=2)
    path = write_calls(tmp_path / "calls.csv", calls)
    keys = QUIET | {"terminal.approach_h": 3, "terminal.period_s": 300}
    waits = series(quayline.validate(one_berth, path, out=tmp_path / "out", set=keys), "wait_h")
    mean_h = sum(call[3] - call[2] for call in calls) / len(calls)
    assert mean_h > 4
    assert waits.parts["all"].observed_mean == pytest.approx(mean_h, abs=0.001)
    assert waits.simulated == pytest.approx(waits.observed, abs=0.3)


def test_a_recorded_berthing_time_does_not_place_a_vessel(one_berth, tmp_path):
    """Each was recorded as waiting for ten hours at an empty quay."""
    calls = [(f"V{n}", 200, 24 * n, 24 * n + 10, 24 * n + 15, "Main") for n in range(6)]
    path = write_calls(tmp_path / "calls.csv", calls)
    found = series(quayline.validate(one_berth, path, out=tmp_path / "out", set=QUIET), "wait_h")
    assert found.parts["all"].observed_mean == 10
    assert found.parts["all"].simulated_mean == pytest.approx(0, abs=0.05)


def test_the_hours_for_which_a_closure_held_a_vessel_are_not_replayed_as_work(tmp_path):
    calls = [("Held", 100, 0, 0, 100, "A"), *((f"V{n}", 100, n, 101, 111, "A") for n in (1, 2))]
    records = read_past_calls(write_calls(tmp_path / "calls.csv", calls))
    assert stays_h(records, [(20, 90)]) == [30, 10, 10]
    assert stays_h(records, [(2, 99)]) == [10, 10, 10]  # never less than the usual stay


def test_counts_give_errors_worked_by_hand_and_an_ordinary_run_folder(busy, tmp_path):
    (path := tmp_path / "seen.csv").write_text(
        "Activity date;Ships at anchor;Ships at berth\n2024-01-01;0;2\n2024-01-02;1;2\n2024-01-03;5;1\n"
    )
    done = cli("validate", busy, "--observed", path, "--out", tmp_path / "out", "--json")
    waiting, at_berth = json.loads(done.stdout)["series"]
    assert waiting["simulated"] == pytest.approx([0.5, 1, 1], abs=0.02)
    assert waiting["parts"]["all"]["mean_error"] == pytest.approx((0.5 + 0 + 4) / 3, abs=0.02)
    assert waiting["parts"]["all"]["naive_error"] == pytest.approx((2 + 1 + 3) / 3)
    assert at_berth["parts"]["all"]["mean_error_share"] == pytest.approx(1 / 3, abs=0.01)
    assert [day["date"] for day in table(tmp_path / "out", "days")][-1] == "2024-01-03"
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("Simulated against observed") < page.index('id="headline"')
    assert quayline.open_run(tmp_path / "out").status == "complete"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,rain_mm\n2024-01-01,3\n", "of no kind that can be compared"),
        ("date,vessels_waiting\n2019-01-01,3\n", "has nothing for the run"),
        ("date,vessels_waiting\n2024-01-01,3\n2024-01-01,4\n", "same date"),
        ("vessel,arrival,departure\nA,2024-01-01 01:00,2024-01-02 01:00\n", "shows no waiting"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_anything_starts(busy, tmp_path, text, words):
    (path := tmp_path / "seen.csv").write_text(text)
    with pytest.raises(quayline.InputError, match=words):
        quayline.validate(busy, path, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_los_angeles_has_no_queue_in_the_calm_months_of_2020(tmp_path):
    """The port counted 8 vessels at berth in April and in May, and next to none at anchor."""
    (path := tmp_path / "seen.csv").write_text(
        "month,vessels_waiting,vessels_at_berth\n2020-04,0.1,8.1\n2020-05,0.1,8.4\n"
    )
    keys = QUIET | {"start_date": "2020-04-01", "duration_h": 24 * 61}
    result = quayline.validate("los-angeles", path, out=tmp_path / "out", set=keys)
    assert series(result, "vessels_waiting").parts["all"].mean_error < 1
    assert series(result, "vessels_at_berth").parts["all"].mean_error_share < 0.15
