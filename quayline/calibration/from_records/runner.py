"""`quayline port`: reads the records, writes the scenario, and checks that it runs."""

import datetime
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean

from broker.errors import InputError
from broker.options import option_is
from broker.units import H_PER_DAY
from quayline.calibration.from_records import scenario_text
from quayline.calibration.from_records.survey import Survey, survey
from quayline.calibration.observed import reading_of, to_date
from quayline.results.csv_files import cells, start_csv
from quayline.results.folders import claim_folder, move_into, refuse_if_used
from quayline.results.formatting import counted, day_span, duration, listed
from scenarios.files import SCENARIO_FILE
from scenarios.resolved import load
from scenarios.tables.past_calls import PastCalls, read_past_calls

_MOST_QUAYS_NAMED = 12


def from_records(found: Survey) -> list[str]:
    records, calls = found.records, found.records.calls
    span = day_span(
        int(calls[0].arrival_h // H_PER_DAY) + 1, int(records.end_h // H_PER_DAY), records.first_day
    )
    lines = [f"Arrivals: {counted(len(calls), 'call')}, {span}, or {found.per_week:.1f} a week."]
    if weeks := len(records.whole_weeks_h()):
        lines[0] += (
            f" Each simulated week is drawn from the {counted(weeks, 'whole week')} among them."
        )
    if found.has_lengths:
        lengths_m = [call.length_m or 0 for call in calls]
        lines.append(
            f"Vessels: from {min(lengths_m):.0f} to {max(lengths_m):.0f} m long, and "
            f"{fmean(lengths_m):.0f} m in the mean."
        )
    if found.has_berthings:
        lines.append(f"Stays: {found.mean_stay_h:.1f} h at a berth, in the mean.")
    if found.has_moves and found.has_departures:
        lines.append(
            f"Cranes: {found.crane_moves_per_h:g} moves an hour, for the recorded moves to fill "
            "the stays."
        )
    elif found.has_moves:
        lines.append(f"Moves: {fmean(call.moves or 0 for call in calls):,.0f} a call, in the mean.")
    if found.import_share is not None:
        lines.append(f"Imports: {found.import_share:.0%} of the moves.")
    if found.transship_share is not None:
        lines.append(f"Transshipment: {found.transship_share:.0%} of the containers landed.")
    feeders = sum(call.is_feeder for call in calls)
    if records.barges or 0 < feeders < len(calls):
        kinds = [counted(len(calls) - feeders, "deep-sea call"), counted(feeders, "feeder call")]
        if records.barges:
            kinds.append(counted(len(records.barges), "barge call"))
        lines.append(f"Kinds: {listed(kinds)}. A feeder is so named, or under 200 m long.")
    if found.has_berthings and found.has_lengths:
        lines.append(f"Quay in use: {_quay_lengths(found)}.")
    elif found.has_terminals:
        lines.append(f"Terminals: {len(found.quays)}.")
    if records.has_waits:
        waits_h = [c.berthing_h - c.arrival_h for c in calls if c.berthing_h is not None]
        closed_h = sum(to_h - from_h for from_h, to_h in found.closures_h)
        lines += [
            f"Closures: {len(found.closures_h)}, of {duration(closed_h)} in all. In each, nothing "
            "berthed although waiting vessels had room. hazards.toml offers them as a hazard."
            if found.closures_h
            else "Closures: none.",
            f"Waiting: {fmean(waits_h):.1f} h a call, in the mean. The scenario does not use this; "
            "it is what the model must reproduce.",
        ]
    return lines


def _quay_lengths(found: Survey) -> str:
    named = [f"{quay.length_m:,.0f} m at {quay.name}" for quay in found.quays]
    return ", ".join(named[:_MOST_QUAYS_NAMED]) + (", …" if len(named) > _MOST_QUAYS_NAMED else "")


def assumed(found: Survey, *, has_road: bool) -> list[str]:
    lines = []
    if not found.has_lengths:
        lines.append(f"Vessels: each is {found.records.calls[0].length_m:g} m long.")
    if not found.has_terminals:
        lines.append(
            "Terminals: the whole port is one quay, which understates the waiting at several."
        )
    if not found.has_departures:
        lines.append(
            f"Stays: {found.mean_stay_h:.1f} h in the mean, from usual moves and crane rates."
        )
    elif not found.has_berthings:
        lines.append(
            f"Stays: the whole time in port, {found.mean_stay_h:.1f} h in the mean, although some "
            "of it was at anchor."
        )
    if not (found.has_berthings and found.has_lengths):
        lines.append(
            f"Quay: enough for the vessels that are in port together, {_quay_lengths(found)}."
        )
    if not found.has_moves:
        per_week = 7 * sum(quay.moves_per_day for quay in found.quays)
        lines.append(
            f"Cargo: {per_week:,.0f} moves a week, which is what usual cranes make in those stays."
        )
    if found.transship_share is None:
        lines.append(
            "Transshipment: none, so every container passes a gate. In a hub that makes far too "
            "many truck trips: set calls.transship_share."
        )
    shares = "imports, exports and empties" if found.import_share is None else "exports and empties"
    lines += [
        "Cranes, yards, gates and trucks: enough that none holds a vessel up. There is no rail.",
        f"Dwell, and the shares of {shares}: those of San Pedro Bay.",
        "All prices.",
    ]
    if has_road:
        lines.append("Trucks use the road from one end to the other.")
    return lines


def to_supply(found: Survey, *, has_road: bool) -> list[str]:
    """Say what would improve the scenario, the most useful first."""
    lines = []
    if not found.records.has_waits:
        lines.append(
            "Each call's arrival at the anchorage and its berthing, as two columns. Without both, "
            "the records show neither waiting nor closures, and the model cannot be checked."
        )
    wanted = (
        (found.has_departures, "Each call's departure, for the stays."),
        (found.has_lengths, "Each vessel's length, for the quay in use."),
        (found.has_terminals, "Each call's terminal, if the port has several."),
        (found.has_moves, "Each call's moves, for the cargo, the trucks and their costs."),
        (found.transship_share is not None, "The containers that change ships, if any do."),
        (False, "Your cranes, yards, gate hours, dwell and prices, in scenario.toml."),
        (has_road, "The port's road, from quayline corridor, if its traffic matters."),
    )
    return lines + [what for has_it, what in wanted if not has_it]


@dataclass(frozen=True)
class ImportedPort:
    """A port's scenario made from its past calls, as `port` returns it.

    Each list has whole sentences.

    Attributes:
        folder: The new scenario's folder, which `run`, `validate` and `calibrate` accept.
        from_records: What the records gave.
        assumed: What had to be assumed.
        to_supply: What would improve the scenario, the most useful first.
        notes: How the file was read, and what was doubtful in it or left out.
        can_be_fitted: Whether the records show waiting, which `calibrate` needs of them.
    """

    folder: Path
    from_records: list[str]
    assumed: list[str]
    to_supply: list[str]
    notes: list[str]
    can_be_fitted: bool


def port(
    records: str | Path,
    out: str | Path,
    *,
    road: str | Path | None = None,
    until: datetime.date | str | None = None,
    column: Mapping[str, str] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    default_length_m: float | None = None,
    skip_bad_rows: bool = False,
    keep_omitted: bool = False,
) -> ImportedPort:
    """Make a scenario that runs from a list of a port's past calls.

    Args:
        records: A table with each call's arrival, and if possible its berthing, departure, length,
            terminal and moves. It can be of any kind that `berth` reads.
        out: A new or empty folder for the scenario.
        road: A folder that `corridor` made, or any scenario with a road, for the port's trucks.
        until: The last day to use, so that the later records stay unseen for a test.
        column: The file's header for a field, as in `{"berthing": "All fast"}`.
        where: The values that a row must have to be used, by header.
        date_order: "dmy", "mdy" or "ymd", if the dates do not show it.
        time_zone: The port's zone, as in "Europe/Paris", if some times are in another.
        sheet: The sheet of a workbook that has several such lists.
        encoding: That of a text file, if it is guessed wrong.
        default_length_m: The length of a vessel that has none in the records.
        skip_bad_rows: Whether to go on even if over a fifth of the rows are faulty.
        keep_omitted: Whether to use the calls that a DCSA schedule marks as omitted or blanked.

    Returns:
        The folder, and which of its numbers come from the records.

    Raises:
        InputError: The records cannot be used, or `out` is not empty. Nothing is left behind.
    """
    path, folder = Path(records).expanduser(), Path(out).expanduser()
    refuse_if_used(folder)
    reading = reading_of(
        column=column,
        where=where,
        date_order=date_order,
        time_zone=time_zone,
        sheet=sheet,
        encoding=encoding,
        default_length_m=default_length_m,
        skip_bad_rows=skip_bad_rows,
        keep_omitted=keep_omitted,
    )
    found = survey(_until(read_past_calls(path, reading), to_date(until, "until")))
    with tempfile.TemporaryDirectory(prefix="quayline-") as name:
        scratch = Path(name)
        title = path.name.split(".")[0].replace("_", " ").encode(errors="replace").decode()
        road_lines = scenario_text.take_road(road, scratch) if road else None
        text = scenario_text.compose(found, title, road_lines)
        (scratch / SCENARIO_FILE).write_text(text, "utf-8")
        if found.closures_h:
            hazard = scenario_text.hazard_text(found)
            (scratch / scenario_text.HAZARDS_FILE).write_text(hazard, "utf-8")
        _write_calls(found, scratch / scenario_text.CALLS_FILE)
        try:
            load(scratch)
        except InputError as error:
            problems = (problem.replace(f"{scratch}/", "") for problem in error.problems)
            raise InputError(*(f"{path} does not fit a scenario: {p}" for p in problems)) from None
        claim_folder(path.name, folder, partial(move_into, scratch))
    return ImportedPort(
        folder=folder,
        from_records=from_records(found),
        assumed=assumed(found, has_road=bool(road)),
        to_supply=to_supply(found, has_road=bool(road)),
        notes=found.records.notes,
        can_be_fitted=found.records.has_waits,
    )


def _until(records: PastCalls, until: datetime.date | None) -> PastCalls:
    if until is None:
        return records
    given, first_day = option_is("until", until), records.first_day
    if first_day is None:
        raise InputError(f"{given}, but {records.path} has no dates. Leave it out.")
    if until < first_day:
        raise InputError(f"{given}, but the first call is on {first_day}. Give a later day.")
    return records.before(H_PER_DAY * ((until - first_day).days + 1))


def _write_calls(found: Survey, path: Path) -> None:
    """Write the pattern of calls. It has no berthing times, so no run can lean on them."""
    first_day = found.records.first_day
    header = ["vessel", "length_m", "arrival" if first_day else "arrival_h", "moves", "terminal"]
    with ExitStack() as files:
        write = start_csv(path, header, files)
        for number, call in enumerate(found.records.calls, 1):
            arrival: float | str = call.arrival_h
            if first_day:
                arrival = f"{scenario_text.moment_of(first_day, call.arrival_h):%Y-%m-%d %H:%M}"
            name = call.vessel.lstrip("# ") or f"Vessel {number}"
            write([cells([name, call.length_m, arrival, call.moves, call.terminal])])
