"""What a run's disruptions did, against the same seed undisrupted."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import msgspec
from msgspec import Struct

from quayline.results.course import Course
from quayline.results.formatting import amount, listed
from quayline.results.recovery import in_words, recovery

UNDISRUPTED_FOLDER, COURSE_FILE = "undisrupted", "course.json"


class DisruptionEffect(Struct, frozen=True, kw_only=True):
    """What the disruptions did in one run, against the same seed without them.

    Attributes:
        extra_kpis: Each KPI's value less that of the undisrupted run, by name.
        extra_by_payer_usd: The extra cost in dollars, by who bears it first.
        peak_boxes: The peak of the backlog of import containers, or None with no port.
        recovery_h: The hours from the end of the last disruption until the port had recovered, or
            None if it had not by the end of the run.
    """

    extra_kpis: dict[str, float]
    extra_by_payer_usd: dict[str, float]
    peak_boxes: float | None
    recovery_h: float | None


def stored_course(folder: Path) -> Course | None:
    try:
        return msgspec.json.decode((folder / COURSE_FILE).read_bytes(), type=Course)
    except (OSError, msgspec.DecodeError):
        return None


def less(own: Mapping[str, float], other: Mapping[str, float]) -> dict[str, float]:
    return {name: round(own.get(name, 0) - other.get(name, 0), 4) for name in {**own, **other}}


def effect_of(
    kpis: tuple[Mapping[str, float], Mapping[str, float]],
    courses: tuple[Course, Course],
    ended_h: float,
) -> DisruptionEffect:
    """Each pair has the disrupted run first."""
    own, other = courses
    found = recovery(own.hours, own.boxes_held, other.boxes_held, ended_h) if own.hours else None
    return DisruptionEffect(
        extra_kpis={name: value for name, value in less(*kpis).items() if name in kpis[1]},
        extra_by_payer_usd=less(own.usd_by_payer, other.usd_by_payer),
        peak_boxes=found and found.peak_boxes,
        recovery_h=found and found.after_h,
    )


def who_pays(
    usd_by_payer: Mapping[str, float], word: Callable[[float], str], opposite: str = "gain"
) -> str:
    """List those who have at least a fiftieth of a sum, the largest first.

    Negative parts follow under the name `opposite`, so that the list adds up to the sum.
    """
    least = max(1, sum(map(abs, usd_by_payer.values())) / 50)
    ranked = sorted(usd_by_payer.items(), key=lambda pair: -pair[1])
    parts = [f"{who.lower()} ({word(usd)})" for who, usd in ranked if usd >= least]
    against = [f"{who.lower()} ({word(-usd)})" for who, usd in ranked[::-1] if usd <= -least]
    less = f", less a {opposite} to {listed(against)}" if against else ""
    return (listed(parts) or "nobody") + less


def sentences(effect: DisruptionEffect) -> list[str]:
    """Say what the disruption cost, who bore that, and when the port had recovered."""
    said = []
    if (usd := effect.extra_kpis.get("cost_usd")) is not None:
        more = f"{amount(abs(usd), '$')} {'more' if usd >= 0 else 'less'}"
        said.append(f"With the disruption, the run cost {more} than the same seed without it.")
        if usd > 0:
            payers = who_pays(effect.extra_by_payer_usd, partial(amount, unit="$"))
            said.append(f"That falls on {payers}.")
    if effect.peak_boxes is not None:
        said.append(
            f"The backlog peaked at {effect.peak_boxes:,.0f} import containers, and the port "
            f"{in_words(effect.recovery_h)}."
        )
    return said
