"""How times and amounts are worded, in the terminal and in reports."""

import datetime
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from msgspec import Struct

from broker.units import H_PER_DAY, S_PER_DAY, S_PER_H, S_PER_MIN

_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "KRW": "₩", "INR": "₹"}


class Display(Struct, frozen=True):
    """How a scenario wants its results to be shown.

    Attributes:
        currency: The code of the currency that every amount with `usd` in its name is in.
        payers: The scenario's own names for payers.
        teu_per_container: The factor for showing volumes in TEU too, or None.
    """

    currency: str = "USD"
    payers: dict[str, str] = {}
    teu_per_container: float | None = None


_display = ContextVar("display", default=Display())  # noqa: B039


@contextmanager
def displayed(display: Display) -> Iterator[None]:
    """Word money, payers and volumes in this way, inside a `with` block."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def currency() -> str:
    return _display.get().currency


def money_sign() -> str:
    """Return what stands before an amount of money, such as "€" or "SEK "."""
    return _SIGNS.get(currency(), f"{currency()}\N{NO-BREAK SPACE}")


def in_currency(unit: str) -> str:
    """Put the currency in the place of the $ in a unit or a heading of ours."""
    return unit.replace("$", money_sign().strip())


def payer_shown(payer: str) -> str:
    return _display.get().payers.get(payer, payer)


def in_teu(containers: float) -> float | None:
    """Return a number of containers as TEU, or None if the scenario has no factor for that."""
    factor = _display.get().teu_per_container
    return factor and round(factor * containers, 1)


def teu_beside(containers: float) -> str:
    """Return the words that follow a number of containers, as in " (1,800 TEU)"."""
    return "" if not (teu := in_teu(containers)) else f" ({abs(teu):,.0f} TEU)"


def amount(value: float, unit: str = "") -> str:
    """Write a value with its unit, rounded for reading. "%" is for a share from 0 to 1."""
    if unit == "%":
        return f"{round(100 * value)}%"
    if unit == "$":
        size = abs(value)
        digits = f"{size / 1e6:,.{1 if size >= 1e8 else 2}f} million" if size >= 1e6 else ""
        if size >= 1e10:
            digits = f"{size / 1e9:,.1f} billion"
        return f"{'−' if value <= -0.5 else ''}{money_sign()}{digits or f'{size:,.0f}'}"
    if 0 < abs(value) < 1 and unit in ("t", "veh·h"):  # as on a small network
        return f"{value:.{min(6, 1 - math.floor(math.log10(abs(value))))}f} {unit}"
    whole = abs(value) >= 100 or float(value).is_integer()
    return f"{value:,.{0 if whole else 1}f} {unit}".strip()


def signed(value: float, unit: str) -> str:
    return ("+" if value >= 0 else "−") + amount(abs(value), unit)


def duration(hours: float) -> str:
    """Write a length of time in hours, in days from two days on, or in minutes under an hour."""
    if 0 < hours < 1:
        return counted(round(hours * S_PER_H / S_PER_MIN), "minute")
    days = hours / H_PER_DAY
    return f"{round(days, 1):g} days" if days >= 2 else counted(round(hours), "hour")


def minutes_and_seconds(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), S_PER_MIN))


def listed(things: list[str]) -> str:
    """Join things as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def day_name(day: int, start: datetime.date | None) -> str:
    """Name a day of a run, counted from 1, by its date if the run has a start date."""
    if start is None:
        return f"day {day}"
    date = start + datetime.timedelta(day - 1)
    return f"{date.day} {date:%b %Y}"


def day_span(first: int, last: int, start: datetime.date | None) -> str:
    """Name the days from `first` to `last`, which count from 1."""
    if first == last:
        return f"on {day_name(first, start)}"
    if start is None:
        return f"days {first} to {last}"
    return f"{day_name(first, start)} to {day_name(last, start)}"


def clock(time_s: float, seconds: bool = False, start: datetime.date | None = None) -> str:
    """Return the time of day, with its date, or else the day's number if it is not the first."""
    day, rest_s = divmod(round(time_s), S_PER_DAY)
    text = time.strftime("%H:%M:%S" if seconds else "%H:%M", time.gmtime(rest_s))
    if start:
        return f"{day_name(day + 1, start)}, {text}"
    if day < 0:
        return f"{text}, {counted(-day, 'day')} before"
    return f"day {day + 1}, {text}" if day else text


def progress_clock(
    time_s: float, end_s: float, seconds: bool = False, start: datetime.date | None = None
) -> str:
    """Say how far a run is: "Day 4 of 14, 04:10", or "06:10 of 08:00" if it ends on day 1."""
    days = math.ceil(end_s / S_PER_DAY)
    day = min(int(time_s // S_PER_DAY), days - 1)

    def time_of_day(at_s: float) -> str:
        return "24:00" if at_s == days * S_PER_DAY else clock(at_s - day * S_PER_DAY, seconds)

    if days == 1:
        return f"{time_of_day(time_s)} of {time_of_day(end_s)}"
    date = f"{day_name(day + 1, start)}, " if start else ""
    return f"Day {day + 1} of {days}, {date}{time_of_day(time_s)}"


def counted(number: int, thing: str) -> str:
    """Write a number of things, as in "1 day" or "2 days"."""
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Return a user's text with a question mark for each line break or control character."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
