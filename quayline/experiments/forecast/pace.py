"""Fits how fast each quay has lately worked, so that a forecast does not drift from the records.

The last weeks' arrivals and stays are served again in turn, as the model would serve them. The
stays are scaled until that gives as much waiting as was recorded.
"""

from statistics import median

from agents.berth_planning.first_fit import first_fit
from agents.berth_planning.problem import Problem
from agents.messages import Vessel
from broker.units import H_PER_WEEK
from quayline.experiments.forecast.outset import DRAWN_WEEKS, RECENT_WEEKS, Outset, Ship
from scenarios.schema import Scenario, quays_of

LIMITS = (0.8, 1.2)  # assumed: beyond these, the stays are not what is wrong
_HALVINGS, _FEWEST_CALLS = 5, 8
_BEGINS_H = RECENT_WEEKS * H_PER_WEEK  # before now; the replay's clock counts from there


def paces(s: Scenario, outset: Outset) -> dict[str, float]:
    """Return the factor on the stays at each quay whose waiting the list records."""
    found = {}
    for quay in s.quays if outset.normal_waiting is not None else ():
        ships = [own for own in outset.recent if own.quay == quay.name]
        if sum(own.has_left for own in ships) < _FEWEST_CALLS:
            continue
        recorded_h = _waited_h(ships, [own.berthing_h or 0 for own in ships])
        low, high = LIMITS
        for _ in range(_HALVINGS):
            pace = (low + high) / 2
            is_slow = _waited_h(ships, _berthings_h(s, outset, ships, pace)) > recorded_h
            low, high = (low, pace) if is_slow else (pace, high)
        found[quay.name] = round((low + high) / 2, 2)
    return found


def _waited_h(ships: list[Ship], berthings_h: list[float]) -> float:
    """Add up the hours at anchor in the last `DRAWN_WEEKS`. Earlier ones only lead up to them."""
    return sum(
        max(0, min(0, berthing_h) - max(own.arrival_h, -DRAWN_WEEKS * H_PER_WEEK))
        for own, berthing_h in zip(ships, berthings_h, strict=True)
    )


def _berthings_h(s: Scenario, outset: Outset, ships: list[Ship], pace: float) -> list[float]:
    quays, quay = quays_of(s), ships[0].quay
    usual_h, vessels = median(own.stay_h for own in ships if own.stay_h), []
    for number, own in enumerate(ships):
        ready_h = own.arrival_h + s.terminal.approach_h
        ready_h = next((b for a, b in outset.closure_spans_h if a <= ready_h < b), ready_h)
        length_m = min(own.length_m, quays.lengths_m[quay])
        stay_h = pace * (own.stay_h or usual_h)
        vessels.append(Vessel(str(number), length_m, _BEGINS_H + ready_h, stay_h, 0, quay))
    problem = Problem(time_h=0, quays=quays, vessels=vessels, stays=[], closures=[])
    plan = first_fit(problem, vessels, {own.name: quay for own in vessels})
    starts_h = {own.vessel: own.start_h - _BEGINS_H for own in plan}
    return [starts_h[own.name] for own in vessels]
