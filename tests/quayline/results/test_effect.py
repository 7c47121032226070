"""What a disruption did, in words."""

import pytest

from quayline.results.effect import recovery
from quayline.results.headline import who_pays

DAYS = 20


def after_days(extra_by_day, usual=0):
    """With the disruption ending after two days."""
    extra = [*extra_by_day, *[0] * (DAYS - len(extra_by_day))]
    hours = list(range(24 * DAYS))
    found = recovery(hours, [usual + extra[h // 24] for h in hours], [usual] * len(hours), 48)
    return None if found.after_h is None else found.after_h / 24


def test_recovery_is_when_the_backlog_stays_under_a_tenth_of_its_own_peak():
    # A day's running mean of a step from 1,000 to 0 passes 100 four tenths of a day after the step.
    assert after_days([0, 1000, 1000, 1000]) == pytest.approx(2.4, abs=0.05)
    assert after_days([0, 10_000, 10_000, 10_000]) == after_days([0, 1000, 1000, 1000])
    assert after_days([1000, 0]) == 0


def test_a_relapse_counts():
    assert after_days([0, 1000, 1000, 0, 0, 0, 0, 200, 200]) == pytest.approx(7, abs=0.05)


def test_a_run_that_ends_too_soon_has_not_recovered():
    assert after_days([1000] * DAYS) is None
    assert after_days([1000] * (DAYS - 1)) is None


def test_a_twentieth_of_the_usual_stock_is_noise():
    assert after_days([0, 1000, *[200] * 18], usual=3000) is None
    assert after_days([0, 1000, *[200] * 18], usual=5000) == pytest.approx(0.45, abs=0.06)


def test_those_who_gain_are_named_so_that_the_parts_add_up():
    parts = {"Shipping lines": 30, "Cargo owners": 100, "Other drivers": -20, "Terminals": -1}
    assert who_pays(parts, "${}".format) == (
        "cargo owners ($100) and shipping lines ($30), less a gain to other drivers ($20) "
        "and terminals ($1)"
    )


@pytest.mark.parametrize(("until_day", "after_days"), [(10, 0), (30, 20), (60, None)])
def test_a_port_has_not_recovered_while_calls_go_elsewhere(until_day, after_days):
    hours, no_boxes = list(range(0, 24 * 60 + 1, 6)), [0] * 241
    diverted = [min(hour // 24, until_day) for hour in hours]  # one a day
    found = recovery(hours, no_boxes, no_boxes, 240, diverted).after_h
    assert found == (None if after_days is None else pytest.approx(24 * after_days, abs=6))
