"""The report and the workbook of `quayline forecast`."""

import datetime
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from msgspec.structs import astuple

from quayline.experiments.forecast.findings import (
    FORECAST_FILE,
    FORMAT,
    Band,
    Forecast,
    ForecastDay,
    Prospect,
    ShipForecast,
)
from quayline.report import drawing, workbook
from quayline.report.document import (
    Answer,
    Listing,
    PageSection,
    Report,
    Tile,
    folded_notes,
    payers_listing,
)
from quayline.results.folders import read_json
from quayline.results.formatting import amount, counted, currency, displayed, listed
from scenarios.tables.account import CHECK_THIS

_FANS = {
    "vessels_waiting": "Vessels waiting",
    "wait_h": "Wait of the ships that moor, h",
    "yard_fill": "Yard fill",
}
_UNFINISHED = {
    "failed": "A future could not be simulated, so there is no forecast.",
    "interrupted": "The forecast was interrupted. Give the command again, with a new folder.",
}
_AS_IT_IS, _MOST_UNFOLDED = "With no measure", 25


def report_of(folder: Path) -> Report:
    found = read_json(folder / FORECAST_FILE, Forecast, FORMAT)
    parts = (_answer, _days, _ships, _costs, _backtest, _method)
    with drawing.styled(), displayed(found.display):
        sections = [section for part in parts if found.days and (section := part(found))]
        sheets = _sheets(found, folder) if found.days else []
    return Report(
        kind="forecast",
        title=f"{found.title}, from {_when(found.at)} {found.at:%Y}",
        disruption=found.disruption,
        unfinished=_UNFINISHED.get(found.status, ""),
        failures=found.failures,
        caveats=[
            note for note in found.notes if note.startswith((CHECK_THIS, "Skipped", "Left out"))
        ],
        sections=sections,
        sheets=sheets,
    )


def _prospects(found: Forecast) -> dict[str, Prospect]:
    own = {_AS_IT_IS: Prospect(found.days, found.ships, found.waiting_h, found.usd_by_payer)}
    return own | (
        {f"With {listed(found.measures)}": found.with_measures} if found.with_measures else {}
    )


def _day(date: datetime.date) -> str:
    return f"{date:%a} {date.day} {date:%b}"


def _when(moment: datetime.datetime | None) -> str:
    return f"{moment:%H:%M} on {_day(moment)}" if moment else "later"


def _range(band: Band | None, form: str = ",.1f") -> str:
    return f"{band.p50:{form}} ({band.p10:{form}} to {band.p90:{form}})" if band else ""


def _normal_in_words(days: Sequence[ForecastDay]) -> str:
    likely, sure = (next((d for d in days if d.normal_chance >= p), None) for p in (0.5, 0.9))
    if not likely:
        return (
            f"The chance of a normal day by {_day(days[-1].date)} is {days[-1].normal_chance:.0%}."
        )
    text = f"The chance of a normal day by {_day(likely.date)} is {likely.normal_chance:.0%}"
    last = sure or days[-1]
    return text + (
        "." if last is likely else f", and by {_day(last.date)} {last.normal_chance:.0%}."
    )


def _answer(found: Forecast) -> PageSection:
    worst, last = max(found.days, key=lambda day: day.vessels_waiting.p50), found.days[-1]
    queue = f"It is likely to be longest on {_day(worst.date)}, "
    queue += f"at {_range(worst.vessels_waiting)} vessels."
    if worst is not last:
        queue += f" On {_day(last.date)} it is {_range(last.vessels_waiting)}."
    now, coming = found.now, sum(own.status == "expected" for own in found.ships)
    said = {
        "Now": f"The list has {counted(now['at anchor'], 'ship')} at anchor, {now['at berth']:,} "
        f"at a berth, and {coming:,} expected in these days.",
        "The queue": f"{queue} These are means over 24 hours from {found.at:%H:%M}, and eight "
        "futures in ten lie within the brackets.",
        "Back to normal": f"{_normal_in_words(found.days)} That is a day with a queue of at most "
        f"{found.normal_waiting:g}, and any present disruption over.",
    }
    if other := found.with_measures:
        said[f"With {listed(found.measures)}"] = (
            f"Ships wait {other.waiting_h:,.0f} h in all, against {found.waiting_h:,.0f} h. "
            f"{_normal_in_words(other.days)}"
        )
    said["How far to trust it"] = (
        "No backtest was made. With past calls in the list, --backtest 26 makes one."
    )
    if skill := found.backtest.get("all"):
        said["How far to trust it"] = (
            f"Over {counted(skill.forecasts, 'past week')}, the queue was off by {skill.error:.2f} "
            f'vessels, and "as today" by {skill.as_today_error:.2f}. The bands held on '
            f"{skill.held_share:.0%} of the days."
        )
    tiles = [
        Tile("At anchor now", counted(now["at anchor"], "ship"), "by the list"),
        Tile(
            "Longest queue", f"{worst.vessels_waiting.p50:,.1f}", f"likely, on {_day(worst.date)}"
        ),
        Tile("Waiting to come", f"{found.waiting_h:,.0f} h", "all ships, in the mean"),
        Tile("A normal day", f"{last.normal_chance:.0%}", f"chance by {_day(last.date)}"),
    ]
    return PageSection(
        "answer", "", "", tiles=tiles, answers=[Answer(*own) for own in said.items()]
    )


def _days(found: Forecast) -> PageSection:
    prospects, figure = _prospects(found), drawing.new_figure(5.4)
    *fans, chances = figure.subplots(2, 2).flat
    for (name, own), colour in zip(prospects.items(), (drawing.NAVY, drawing.AMBER), strict=False):
        for axes, key in zip(fans, _FANS, strict=True):
            _fan(axes, [getattr(day, key) for day in own.days], colour)
        chance = [day.normal_chance for day in own.days]
        chances.plot(chance, color=colour, marker=".", label=drawing.label(name, 60), clip_on=False)
    for axes, title in zip(
        [*fans, chances], [*_FANS.values(), "Chance of a normal day by then"], strict=True
    ):
        axes.set_title(title)
        axes.set_ylim(0, max(1, axes.get_ylim()[1]))
        _date_axis(axes, [day.date for day in found.days])
    fans[0].axhline(
        found.normal_waiting, color=drawing.MUTED, lw=0.8, ls="--", label="A normal queue"
    )
    for axes in (fans[2], chances):
        axes.set_ylim(0, 1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper left", ncols=3)
    header = ["24 hours from", *_FANS.values(), "Normal by then"]
    listings = [
        Listing(
            name if len(prospects) > 1 else "",
            header,
            [
                [
                    *(_day(day.date), _range(day.vessels_waiting), _range(day.wait_h, ",.0f")),
                    *(_range(day.yard_fill, ".0%"), f"{day.normal_chance:.0%}"),
                ]
                for day in own.days
            ],
        )
        for name, own in prospects.items()
    ]
    note = "A line is the median of the futures, and eight in ten of them lie in its band."
    chart = drawing.Chart(figure, "Fan charts of the queue, the wait and the yards, day by day")
    return PageSection("days", "Day by day", "", note, [chart], listings)


def _parts(band: Band | None) -> tuple[float, ...]:
    return astuple(band) if band else (math.nan,) * 3


def _fan(axes: Axes, bands: Sequence[Band | None], colour: str) -> None:
    low, middle, high = zip(*map(_parts, bands), strict=True)
    axes.fill_between(range(len(bands)), low, high, color=colour, alpha=0.2, lw=0)
    axes.vlines(range(len(bands)), low, high, color=colour, alpha=0.2 * (len(bands) <= 60))
    axes.plot(middle, color=colour, marker="." if len(bands) <= 60 else "", lw=1.4)


def _date_axis(axes: Axes, dates: Sequence[datetime.date], form: str = "%b") -> None:
    places = [int(x) for x in MaxNLocator(7, integer=True).tick_values(0, len(dates))]
    shown = [place for place in places if 0 <= place < len(dates)]
    axes.set_xticks(shown, [f"{dates[place].day} {dates[place]:{form}}" for place in shown])
    axes.set_xlim(-0.5, len(dates) - 0.5)
    axes.grid(axis="y")


def _ship_row(ship: ShipForecast) -> list[str]:
    wait_h, gone = ship.wait_h["p50"], ship.diverted_chance
    status = ship.status + (f", {gone:.0%} diverted" if gone else "")
    times = [_when(ship.berthing[key]) for key in ("p50", "p10", "p90")]
    return [
        ship.vessel,
        status,
        _when(ship.arrival),
        *times,
        "" if wait_h is None else f"{wait_h:,.0f}",
    ]


def _ships(found: Forecast) -> PageSection | None:
    if not found.ships:
        return None
    header = [
        "Vessel",
        "Now",
        "Arrival",
        "Likely to moor",
        "Hardly before",
        "Hardly after",
        "Wait, h",
    ]
    note = 'One future in ten lies beyond each "hardly". "Later" is past the end, or never.'
    listings = [
        Listing(
            name, header, list(map(_ship_row, own.ships)), 6, len(own.ships) > _MOST_UNFOLDED, note
        )
        for name, own in _prospects(found).items()
    ]
    return PageSection("ships", "Ship by ship", "", listings=listings)


def _by_payer(found: Forecast) -> dict[str, dict[str, float]]:
    return {name: own.usd_by_payer for name, own in _prospects(found).items()}


def _costs(found: Forecast) -> PageSection | None:
    if not found.usd_by_payer:
        return None
    finding = (
        "These are means, with the port's usual work, any measure's price, and what is left to do "
        "at the end."
    )
    listing = payers_listing(_by_payer(found), lambda usd: amount(usd, "$"))
    return PageSection("paid", "Who pays", finding, listings=[listing], is_page_only=True)


def _backtest(found: Forecast) -> PageSection | None:
    if not (past := found.past_forecasts):
        return None
    figure, week = drawing.new_figure(3), min(7, len(found.days))
    axes = figure.subplots()
    _fan(axes, [band for own in past for band in own.bands[:week]], drawing.NAVY)
    observed = [value for own in past for value in own.observed[:week]]
    axes.plot(observed, color=drawing.RED, lw=1, label="Recorded")
    axes.plot([], color=drawing.NAVY, label="Forecast")
    dates = [own.at.date() + datetime.timedelta(day) for own in past for day in range(week)]
    _date_axis(axes, dates, "%b %Y")
    axes.set_ylim(bottom=0)
    axes.set_title("Vessels waiting, as forecast up to a week before")
    figure.legend(loc="outside upper right", ncols=2)
    rows = [
        [
            *(name.capitalize(), f"{own.forecasts:,}", f"{own.error:.2f}"),
            *(f"{own.as_today_error:.2f}", f"{own.held_share:.0%}"),
        ]
        for name, own in found.backtest.items()
    ]
    header = ["Weeks", "Forecasts", "Error, vessels", 'Error of "as today"', "The 80% band held"]
    return PageSection(
        "backtest",
        "Past forecasts",
        "Each used only what the list showed at its time.",
        '"As today" is the mean queue of the last 24 hours. If the scenario was made from these '
        "same weeks, that flatters the forecasts.",
        [drawing.Chart(figure, "Past forecasts of the queue, beside the records")],
        [Listing("", header, rows)],
    )


def _method(found: Forecast) -> PageSection:
    text = (
        f"This rests on {counted(found.members, 'simulated future')}, in which ships come late and "
        f"stay longer or shorter. {' '.join(found.method)}"
    )
    return PageSection(
        "checks", "Method", text, listings=folded_notes("How the list was read", found.notes)
    )


def _sheets(found: Forecast, folder: Path) -> list[workbook.Sheet]:
    prospects, keys = _prospects(found), (*_FANS, "vessels_at_berth")
    results: list[list[object]] = []
    for name, own in prospects.items():
        results.append([name, "Waiting to come", own.waiting_h, "h"])
        results.append(
            [name, "Chance of a normal day by the end", own.days[-1].normal_chance, "share"]
        )
        results.append([name, "Cost", round(math.fsum(own.usd_by_payer.values()), 2), currency()])
    for name, skill in found.backtest.items():
        results += [
            [f"Backtest, {name}", *pair, ""]
            for pair in zip(skill.__struct_fields__, astuple(skill), strict=True)
        ]
    days = [
        [
            *(name, day.date),
            *(x for key in keys for x in _parts(getattr(day, key))),
            day.normal_chance,
        ]
        for name, prospect in prospects.items()
        for day in prospect.days
    ]
    ships = [
        [
            name,
            own.vessel,
            own.status,
            own.arrival,
            *own.berthing.values(),
            *own.wait_h.values(),
            own.chance,
        ]
        for name, prospect in prospects.items()
        for own in prospect.ships
    ]

    def columns(*names: str) -> list[str]:
        return [f"{name}_{part}" for name in names for part in Band.__struct_fields__]

    return [
        workbook.Sheet("Results", ["Future", "Result", "Value", "Unit"], results),
        workbook.Sheet("Days", ["future", "date", *columns(*keys), "normal_chance"], days),
        workbook.Sheet(
            "Ships",
            ["future", "vessel", "status", "arrival", *columns("berthing", "wait_h"), "chance"],
            ships,
        ),
        workbook.costs_sheet(_by_payer(found)),
        workbook.inputs_sheet(workbook.read_inputs(folder)),
    ]
