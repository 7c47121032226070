"""Turns a metering rate into a signal's phases: one vehicle a lane for each green."""

from itertools import groupby

GREEN_S = 2
SHORTEST_CYCLE_S = 4
HIGHEST_RATE_VPHPL = 3600 / SHORTEST_CYCLE_S


def phases(
    rate_vphpl: float, since_green_s: float, period_s: int
) -> tuple[list[tuple[int, bool]], float]:
    """The period's (seconds, green) phases, and the time since the last green began at its end.

    Carrying that time from period to period keeps the rate exact, whatever the cycle.
    """
    cycle_s = 3600 / rate_vphpl
    since_green_s = min(since_green_s, cycle_s + 0.999)
    seconds = []
    for _ in range(period_s):
        if since_green_s >= cycle_s:
            since_green_s -= cycle_s
        seconds.append(since_green_s < GREEN_S)
        since_green_s += 1
    return [(len(list(run)), green) for green, run in groupby(seconds)], since_green_s


def after(phases: list[tuple[int, bool]], elapsed_s: int) -> list[tuple[int, bool]]:
    """What is left of the phases after this long."""
    seconds = [green for length_s, green in phases for _ in range(length_s)]
    return [(len(list(run)), green) for green, run in groupby(seconds[elapsed_s:])]
