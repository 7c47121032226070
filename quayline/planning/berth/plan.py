"""A plan for a call list: as plain data, and in words and rows for the terminal and the page."""

import datetime

from msgspec import Struct

from agents.messages import Closure
from quayline.results.formatting import amount, counted
from scenarios.tables.account import ColumnRead


class PlannedCall(Struct, frozen=True):
    """One call in a berth plan. Times are in hours, from the plan's `origin` if it has one.

    Attributes:
        vessel: The vessel's name.
        quay: The quay's number, from 1.
        position_m: Where its berth begins, in metres from the quay's start.
        start_h: When it moors.
        end_h: When it leaves.
        length_m: The vessel's length, in metres.
        arrival_h: When it arrives.
        handling_h: The hours that it needs at its berth.
        due_h: Its requested time of departure.
        home_quay: The number of its home quay, or None if it has none.
        wait_h: The hours that it waits for its berth.
        late_h: The hours by which it leaves after `due_h`, or 0.
        cost: Its part of the objective's value.
        row: Its row in the call list.
        assumed: "length" and "handling", for whichever of them a default stood in.
    """

    vessel: str
    quay: int
    position_m: float
    start_h: float
    end_h: float
    length_m: float
    arrival_h: float
    handling_h: float
    due_h: float
    home_quay: int | None
    wait_h: float
    late_h: float
    cost: float
    row: int
    assumed: list[str]


class MissedRequest(Struct, frozen=True):
    """A strict request that a berth plan could not meet.

    Attributes:
        vessel: The vessel's name.
        request: "departure" or "quay".
    """

    vessel: str
    request: str


class CallPlan(Struct, frozen=True, kw_only=True):
    """A berth plan for a call list, as plain data.

    Attributes:
        cost: The objective's value, which is a weighted sum and not dollars.
        lower_bound: A value that no plan can beat.
        proven_optimal: Whether the cost has reached the lower bound.
        objective: The objective that was minimised, from "J1" to "J6".
        method: The name of the planning method.
        origin: For a call list with dates, the first arrival, from which hours count. Otherwise
            None.
        quays_m: Each quay's length, in metres.
        closures: The closed stretches of quay.
        strict_missed: The strict requests that were not met.
        notes: Remarks on how the call list was read. Those on something implausible begin with
            "Check this".
        plan: Each call's berth, in the order of the call list.
        columns: How each column of the call list was understood.
        quay_names: Each quay's name, which is its number unless it was given another.
    """

    cost: float
    lower_bound: float
    proven_optimal: bool
    objective: str
    method: str
    origin: datetime.datetime | None
    quays_m: list[float]
    closures: list[Closure]
    strict_missed: list[MissedRequest]
    notes: list[str]
    plan: list[PlannedCall]
    columns: list[ColumnRead] = []
    quay_names: list[str] = []

    def when(self, hours: float) -> str:
        """Format a time of the plan.

        Args:
            hours: The time, such as a call's `start_h`.

        Returns:
            A date and a time of day if the call list had dates, and otherwise the hours.
        """
        if self.origin is None:
            return f"{round(hours, 2):.10g}"
        return f"{self.origin + datetime.timedelta(minutes=round(60 * hours)):%Y-%m-%d %H:%M}"


_WEIGHS = {
    "J1": "late departures",
    "J2": "late departures against early ones",
    "J3": "waiting and late departures",
    "J4": "waiting",
    "J5": "time in port",
    "J6": "waiting, late departures and calls away from home",
}


def findings(result: CallPlan) -> list[str]:
    plan = result.plan
    waits = [call.wait_h for call in plan if call.wait_h]
    late = [call.late_h for call in plan if call.late_h]
    away = sum(call.home_quay not in (None, call.quay) for call in plan)
    at_best = f"No plan can cost less than {amount(result.lower_bound)}."
    lines = [
        f"{counted(len(plan), 'call')} at {counted(len(result.quays_m), 'quay')}. "
        f"Waiting: {len(waits):,}, for {amount(sum(waits), 'h')} in all. "
        f"Late: {len(late):,}, by {amount(sum(late), 'h')}.",
        f"The plan weighs {_WEIGHS[result.objective]}. Its cost by that rule, {result.objective}, "
        f"is {amount(result.cost)}, from the method {result.method}. "
        f"{'That is optimal.' if result.proven_optimal else at_best}",
    ]
    if away:
        lines[0] += f" Away from home: {away:,}."
    if result.strict_missed:
        missed = ", ".join(f"{m.vessel} ({m.request})" for m in result.strict_missed)
        lines.append(f"Strict requests that could not be kept: {missed}.")
    return lines


def rows(result: CallPlan) -> list[list[str]]:
    """The header, and then the calls in the order in which they moor. A * marks a default."""
    unit = "" if result.origin else ", h"
    table = [["Vessel", "Quay", "Berth, m", f"Moors{unit}", f"Leaves{unit}", "Wait, h", "Late, h"]]
    for c in sorted(result.plan, key=lambda call: (call.start_h, call.quay, call.position_m)):
        place = f"{round(c.position_m, 1):g}–{round(c.position_m + c.length_m, 1):g}"
        table.append(
            [
                c.vessel,
                result.quay_names[c.quay - 1] if result.quay_names else str(c.quay),
                place + "*" * ("length" in c.assumed),
                result.when(c.start_h),
                result.when(c.end_h) + "*" * ("handling" in c.assumed),
                *(f"{round(hours, 1):g}" if hours else "" for hours in (c.wait_h, c.late_h)),
            ]
        )
    return table


def column_rows(columns: list[ColumnRead]) -> list[list[str]]:
    """The header, and a row for each column of the call list that was used."""
    used = [[c.header, c.field, c.unit, c.zone, c.example] for c in columns if c.field]
    return [["Column", "Read as", "Unit", "Zone", "First value"], *used]


def notes(result: CallPlan) -> list[str]:
    if any(call.assumed for call in result.plan):
        return [*result.notes, "A * marks a value that rests on a default."]
    return result.notes
