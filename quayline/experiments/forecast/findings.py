"""forecast.json: each day's bands, each ship's berthing, and how past forecasts have fared."""

import datetime
import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from msgspec import Struct

from broker.units import H_PER_DAY
from quayline.experiments.forecast.members import Member
from quayline.experiments.forecast.outset import Outset, Ship
from quayline.results.formatting import Display

FORECAST_FILE, FORMAT = "forecast.json", 1
_SHARES = (0.1, 0.5, 0.9)
_HELD_WITHIN = 0.05  # vessels: about an hour of one ship in a day, which is the model's step


class Band(Struct, frozen=True):
    """What the futures give for one quantity. Eight in ten lie between the outer two.

    Attributes:
        p10: One future in ten is under this.
        p50: The median.
        p90: One in ten is over this.
    """

    p10: float
    p50: float
    p90: float


class ForecastDay(Struct, frozen=True):
    """The means of 24 hours, which count from the present.

    Attributes:
        date: The date on which those hours begin.
        vessels_waiting: The ships that have arrived and not moored.
        vessels_at_berth: The moored ships.
        wait_h: The whole wait of the ships that moor, in the futures in which any does, or None.
        yard_fill: The share of all yards' capacity that is in use.
        normal_chance: The chance that the port has had a normal day by then, with its present
            disruptions over.
    """

    date: datetime.date
    vessels_waiting: Band
    vessels_at_berth: Band
    wait_h: Band | None
    yard_fill: Band
    normal_chance: float


class ShipForecast(Struct, frozen=True):
    """When a listed ship is likely to moor.

    Attributes:
        vessel: Its name.
        status: "at anchor" or "expected".
        arrival: When it arrived, or is expected.
        berthing: The times "p10", "p50" and "p90". One that is past the forecast's end is None.
        wait_h: Its whole wait from `arrival`, or from now if it is overdue, likewise.
        chance: The chance that it moors before the forecast's end.
        diverted_chance: The chance that it goes to another port.
    """

    vessel: str
    status: str
    arrival: datetime.datetime
    berthing: dict[str, datetime.datetime | None]
    wait_h: dict[str, float | None]
    chance: float
    diverted_chance: float


class Prospect(Struct, frozen=True):
    """The futures under one course of action.

    Attributes:
        days: Each day's bands.
        ships: Each listed ship that has yet to moor.
        waiting_h: The hours at anchor from now on, of all ships together, in the mean.
        usd_by_payer: The mean cost, with the port's usual work and what is left to do at the end.
    """

    days: list[ForecastDay]
    ships: list[ShipForecast]
    waiting_h: float
    usd_by_payer: dict[str, float]


class PastForecast(Struct, frozen=True):
    """A forecast of the queue from an earlier moment, beside what happened.

    Attributes:
        at: That moment.
        bands: Each day's band.
        observed: Each day's recorded mean.
        as_today: The mean of the 24 hours before.
        is_after_closure: Whether the records show a closure then, or in the week before.
    """

    at: datetime.datetime
    bands: list[Band]
    observed: list[float]
    as_today: float
    is_after_closure: bool


class Skill(Struct, frozen=True):
    """How some past forecasts of the queue fared, over all their days.

    Attributes:
        forecasts: Their number.
        error: The mean absolute error of the median, in vessels.
        as_today_error: The same of saying that every day will be as the last 24 hours were.
        held_share: The share of the days that lay within the 80% band, to 0.05 vessels.
    """

    forecasts: int
    error: float
    as_today_error: float
    held_share: float


class Forecast(Struct, frozen=True, kw_only=True):
    """The results of a forecast, as forecast.json holds them.

    Attributes:
        format: The version of the file's format.
        status: "complete", "failed" or "interrupted".
        at: The present.
        days: Each day's bands, with no measure.
        ships: Each listed ship that has yet to moor.
        waiting_h: The hours at anchor from now on, of all ships together, in the mean.
        usd_by_payer: The mean cost, with the port's usual work and what is left to do at the end.
        measures: The names of the countermeasures that were tried, together.
        with_measures: The same futures with those ordered now, or None.
        now: The number of ships "at berth", "at anchor" and "expected".
        normal_waiting: The longest queue that counts as normal.
        members: The number of futures.
        backtest: How past forecasts fared: "all", and those "after a closure" apart.
        past_forecasts: Each of those.
        method: What the futures were drawn from, in sentences.
        notes: How the list was read.
        failures: Why it is not complete.
        title: The scenario's title.
        disruption: The disruptions that are known, in words.
        display: The scenario's currency, and its names for payers.
    """

    format: int = FORMAT
    status: str
    at: datetime.datetime
    days: list[ForecastDay] = []
    ships: list[ShipForecast] = []
    waiting_h: float = 0
    usd_by_payer: dict[str, float] = {}
    measures: list[str]
    with_measures: Prospect | None = None
    now: dict[str, int]
    normal_waiting: float
    members: int
    backtest: dict[str, Skill] = {}
    past_forecasts: list[PastForecast] = []
    method: list[str]
    notes: list[str]
    failures: list[str] = []
    title: str
    disruption: str
    display: Display


def band(values: Sequence[float]) -> Band:
    """Take the quantiles between which one more draw falls as often as they say."""
    return Band(*(round(float(own), 3) for own in np.quantile(values, _SHARES, method="weibull")))


def status_of(ship: Ship) -> str:
    return (
        "expected" if ship.is_expected else "at anchor" if ship.berthing_h is None else "at berth"
    )


def prospect_of(members: list[Member], outset: Outset, normal_waiting: float) -> Prospect:
    days = range(len(members[0].vessels_waiting))
    normal_from = [
        next(
            (
                day
                for day, queue in enumerate(own.vessels_waiting)
                if queue <= normal_waiting and own.present_until_h <= H_PER_DAY * (day + 1)
            ),
            math.inf,
        )
        for own in members
    ]
    payers = sorted({payer for own in members for payer in own.usd_by_payer})
    all_waits_h = [[h for own in members if (h := own.wait_h[day]) is not None] for day in days]
    coming = (ship for ship in outset.ships if ship.berthing_h is None)
    return Prospect(
        days=[
            ForecastDay(
                date=outset.at.date() + datetime.timedelta(day),
                vessels_waiting=band([own.vessels_waiting[day] for own in members]),
                vessels_at_berth=band([own.vessels_at_berth[day] for own in members]),
                wait_h=band(waits_h) if waits_h else None,
                yard_fill=band([own.yard_fill[day] for own in members]),
                normal_chance=round(fmean(first <= day for first in normal_from), 3),
            )
            for day, waits_h in zip(days, all_waits_h, strict=True)
        ],
        ships=[_ship(s, members, outset.at) for s in coming if s.arrival_h < H_PER_DAY * len(days)],
        waiting_h=round(H_PER_DAY * fmean(sum(own.vessels_waiting) for own in members), 1),
        usd_by_payer={
            payer: round(fmean(own.usd_by_payer.get(payer, 0) for own in members), 2)
            for payer in payers
        },
    )


def _ship(ship: Ship, members: list[Member], at: datetime.datetime) -> ShipForecast:
    def moment(hour: float) -> datetime.datetime:
        return at + datetime.timedelta(minutes=round(60 * hour))

    hours = [own.berthings_h.get(ship.name, math.inf) for own in members]
    found = np.quantile(hours, _SHARES, method="inverted_cdf").tolist()
    came_h = max(0, ship.arrival_h) if ship.is_expected else ship.arrival_h
    named = dict(zip(Band.__struct_fields__, found, strict=True))
    return ShipForecast(
        vessel=ship.name,
        status=status_of(ship),
        arrival=moment(ship.arrival_h),
        berthing={key: moment(h) if h < math.inf else None for key, h in named.items()},
        wait_h={key: round(h - came_h, 1) if h < math.inf else None for key, h in named.items()},
        chance=round(fmean(hour < math.inf for hour in hours), 3),
        diverted_chance=round(fmean(ship.name in own.diverted for own in members), 3),
    )


def skill_of(past: Sequence[PastForecast]) -> dict[str, Skill]:
    groups = {"all": past, "after a closure": [own for own in past if own.is_after_closure]}
    found = {}
    for name, own in groups.items():
        if days := [
            (b, x, f.as_today) for f in own for b, x in zip(f.bands, f.observed, strict=True)
        ]:
            found[name] = Skill(
                forecasts=len(own),
                error=round(fmean(abs(b.p50 - x) for b, x, _ in days), 3),
                as_today_error=round(fmean(abs(today - x) for _, x, today in days), 3),
                held_share=round(
                    fmean(b.p10 - _HELD_WITHIN <= x <= b.p90 + _HELD_WITHIN for b, x, _ in days), 3
                ),
            )
    return found
