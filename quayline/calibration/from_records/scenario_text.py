"""Writes a surveyed port as a scenario, with each number's origin beside it."""

import datetime
import math
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import msgspec
import tomli_w

from agents.costs.rates import CARGO_RATE_SOURCE, CARGO_USD_PER_BOX_DAY
from agents.events.calls import Calls
from agents.terminal_rules import Terminal
from agents.traffic.settings import Traffic
from broker.errors import InputError
from broker.options import option
from broker.units import DAYS_PER_WEEK, H_PER_DAY, H_PER_WEEK, H_PER_YEAR
from quayline.calibration.from_records.survey import QuaySurvey, Survey
from scenarios.files import FILE_KEYS, SCENARIO_FILE, copy_input
from scenarios.resolved import load
from scenarios.schema import MAX_DURATION_H

_TRUCK_KPH = 80  # assumed: on the empty road
_METANET_PERIOD_S = 300
# Keys that describe the road's own run, and not the road.
_OF_THE_RUN = ("engine", "sumo_windows", "start_empty", "metanet_period_s")


class PortRoad(NamedTuple):
    """The lines that another scenario's road adds to the port's, by table."""

    traffic: list[str]  # with the tables under it, and [freeway]
    trucks: list[str]
    destination: list[str]


def take_road(source: str | Path, folder: Path) -> PortRoad:
    """Copy the road's files into `folder`. Trucks leave the port on its first carriageway."""
    resolved = load(source)
    traffic, corridor = resolved.scenario.traffic, resolved.corridor
    if not (traffic and corridor):
        raise InputError(
            f"{option('road')}: {source} has no road. Give a folder that quayline corridor made."
        )
    usual = msgspec.to_builtins(Traffic(traffic.corridor, traffic.demand))
    keys = {
        key: value
        for key, value in msgspec.to_builtins(traffic).items()
        if key not in _OF_THE_RUN
        and (value != usual[key] or ("traffic", key) in FILE_KEYS)
        and value is not None
    }
    for key in (key for key in keys if ("traffic", key) in FILE_KEYS):
        original = Path(keys[key])
        keys[key] = f"road/{key}{original.suffix}"
        copy_input(original, folder / keys[key])
    period_s = traffic.period_s * max(1, _METANET_PERIOD_S // traffic.period_s)
    keys |= {"engine": "metanet", "metanet_period_s": period_s}
    tables = {
        key: {name: own for name, own in keys.pop(key).items() if own is not None}
        for key in list(keys)
        if isinstance(keys[key], dict)
    }
    outbound, *others = corridor.carriageways
    port_ramps = {"port_entry": outbound.entrance}
    freeway_min = round(0.06 * outbound.length_m / _TRUCK_KPH, 1)
    far_ramps = {"exit": outbound.end, "freeway_min": freeway_min}
    if others:
        port_ramps["port_exit"], far_ramps["entry"] = others[0].end, others[0].entrance
    sections = {"freeway": {"strategy": "none"}} | ({"traffic": tables} if tables else {})
    return PortRoad(
        traffic=["\n[traffic]", *_lines(keys), "", tomli_w.dumps(sections).strip()],
        trucks=_lines(port_ramps, "assumed: the port is at this end of the road"),
        destination=_lines(far_ramps, "assumed: the whole length of the road"),
    )


CALLS_FILE = "calls.csv"
RECORDED, ASSUMED = "from the records", "assumed"
_AMPLE = "assumed: enough never to be the limit"
_BOXES_PER_CALL = 100  # in the sample
_STOCK_DAYS = 4  # of a terminal's loads, that lie in its yard at the start
_YARD_DAYS = 10  # of a terminal's moves, that its yard holds
_VISITS_PER_LANE_DAY = 80  # under a quarter of what a lane can do
_VISITS_PER_TRUCK_DAY = 1.5
_LONG_H = 8 * H_PER_WEEK  # a longer run is sampled, in hourly steps
_BARGE_MOVES, _BARGE_SLACK = 100, 1.5  # assumed: of a call with none recorded; over the mean load
_MOST_BARGES_A_DAY = 96
_RULES = Terminal()


def _line(key: str, value: object, origin: str = "") -> str:
    text = tomli_w.dumps({key: value}).strip()
    return f"{text:<33} # {origin}" if origin else text


def _lines(keys: dict[str, Any], origin: str = "") -> list[str]:
    return [_line(key, value, origin) for key, value in keys.items()]


def _origin(is_recorded: bool) -> str:
    return RECORDED if is_recorded else ASSUMED


def compose(found: Survey, title: str, road: PortRoad | None) -> str:
    records = found.records
    duration_h = 2 * H_PER_WEEK if road else min(max(records.end_h, H_PER_WEEK), MAX_DURATION_H)
    period_s = 3600 if duration_h > _LONG_H else 300
    moves_per_day = sum(quay.moves_per_day for quay in found.quays)
    mean_moves = DAYS_PER_WEEK * moves_per_day / found.per_week
    lines = [
        "# Made by quayline port. Each number is from the records, or is marked as assumed.",
        "# docs/reference/scenarios.md lists all the keys.",
        "",
        _line("format", 1),
        _line("title", title),
    ]
    if records.first_day:
        lines.append(_line("start_date", records.first_day, "the records' first day"))
    lines += [
        _line("duration_h", int(duration_h), "two weeks" if road else "as long as the records"),
        _line("settled", True, "begin with what usual weeks would have left"),
    ]
    if duration_h > _LONG_H:
        sample = min(1.0, max(0.001, float(f"{_BOXES_PER_CALL / mean_moves:.1g}")))
        lines.append(_line("sample", sample, "of the containers and trucks, to be quick"))
    shares = Calls() if found.import_share is None else Calls(import_share=found.import_share)
    lines += _calls(found, mean_moves, shares)
    barges, by_barge = _barges(found, shares)
    for quay in found.quays:
        lines += _quay(quay, shares, _origin(found.has_berthings and found.has_lengths))
        if barges:
            lines.append(_line("carrier_share", by_barge, f"{_origin(found.has_moves)}: by barge"))
    lines += barges
    approach_origin = _origin(records.has_waits)
    rate_origin = _origin(found.has_moves and found.has_departures)
    lines += [
        "\n[terminal]",
        _line("period_s", period_s, "the model's step"),
        _line("gap_m", _RULES.gap_m, "assumed: between two vessels"),
        _line("turnaround_h", _RULES.turnaround_h, "assumed: between two vessels at one berth"),
        _line("approach_h", found.approach_h, f"{approach_origin}: from arrival to a free berth"),
        _line("crane_moves_per_h", found.crane_moves_per_h, rate_origin),
        _line("crane_working_share", _RULES.crane_working_share, "assumed: of the day"),
        _line("truck_dwell_days", _RULES.truck_dwell_days, ASSUMED),
        "# gate_hours = [[6, 22]]          # assumed: without this, the gates never close",
        "\n[port]",
        _line("strategy", "none", "each vessel waits for its own terminal"),
        _line("period_s", 86_400, "between plans when there is no news"),
        "\n[berth]",
        _line("strategy", "none", "first come, first served"),
        *_trucks(moves_per_day, shares, period_s, road),
        "\n[costs]",
        _line("period_s", 86_400 if duration_h > _LONG_H else 3600, "between cost lines"),
        "# Most prices are assumed. docs/reference/costs.md has them; these two matter most.",
        _line("vessel_usd_per_day", 50_000, ASSUMED),
        _line("cargo_usd_per_box_day", CARGO_USD_PER_BOX_DAY, CARGO_RATE_SOURCE),
        *(road.traffic if road else ()),
    ]
    if records.first_day and found.closures_h:
        last_day = moment_of(records.first_day, found.closures_h[-1][1]).date()
        lines += ["\n[forecast]", _line("records_until", last_day, "the closures below are past")]
    return "\n".join([*lines, *_closures(found), ""])


def _calls(found: Survey, mean_moves: float, shares: Calls) -> list[str]:
    lines = ["\n[calls]", _line("per_week", round(found.per_week, 2), RECORDED)]
    if found.records.whole_weeks_h():
        lines.append(_line("like", CALLS_FILE, "each week has the calls of a recorded one"))
    else:
        lengths_m = [call.length_m or 0 for call in found.records.calls]
        length_origin = _origin(found.has_lengths)
        moves_origin = _origin(found.has_departures or found.has_moves)
        moves_per_m = min(100, 2 * mean_moves / (min(lengths_m) + max(lengths_m)))
        lines += [
            _line("shortest_m", min(lengths_m), length_origin),
            _line("longest_m", max(lengths_m), length_origin),
            _line("moves_per_m", max(0.01, round(moves_per_m, 2)), moves_origin),
        ]
    share_origin = _origin(found.import_share is not None)
    return [
        *lines,
        _line("import_share", shares.import_share, f"{share_origin}: of the moves"),
        _line("export_share", round(shares.exports, 2), "assumed; the rest are empties"),
        _line(
            "transship_share",
            found.transship_share or 0,
            f"{_origin(found.transship_share is not None)}: of the containers landed",
        ),
    ]


def _barges(found: Survey, shares: Calls) -> tuple[list[str], float]:
    """Return a timetable with the recorded barges' moves, and their share of the imports."""
    barges, days = found.records.barges, found.records.end_h / H_PER_DAY
    if not barges:
        return [], 0
    taken = sum(
        (c.moves or _BARGE_MOVES) / 2 if c.discharge is None else (c.moves or 0) - c.discharge
        for c in barges
    )
    count = min(_MOST_BARGES_A_DAY, max(1, round(len(barges) / days)))
    landed = sum(quay.moves_per_day for quay in found.quays) * shares.import_share
    inland = landed * (1 - (found.transship_share or 0))
    lines = [
        "\n[barges]",
        _line("calls_h", [round(H_PER_DAY * (n + 0.5) / count, 1) for n in range(count)])
        .replace("\n", "")
        .replace("    ", " "),
        _line(
            "capacity_boxes",
            min(2000, max(1, math.ceil(_BARGE_SLACK * taken / days / count))),
            "assumed: half as much again as the recorded loads",
        ),
    ]
    return lines, round(min(1, taken / days / inland), 3) if inland else 0


def _rounded_up(boxes: float) -> int:
    return min(1_000_000, 100 * math.ceil(boxes / 100))


def _quay(quay: QuaySurvey, shares: Calls, length_origin: str) -> list[str]:
    loads = (1 - shares.import_share) * (_STOCK_DAYS * quay.moves_per_day + 3 * quay.most_moves)
    capacity = _rounded_up(_YARD_DAYS * quay.moves_per_day + 6 * quay.most_moves)
    empties = min(capacity // 2, _rounded_up(loads))
    cranes = min(1000, math.ceil(1.25 * quay.length_m / _RULES.metres_per_crane))
    lanes = min(1000, max(2, math.ceil(quay.moves_per_day / _VISITS_PER_LANE_DAY)))
    return [
        "\n[[quays]]",
        _line("name", quay.name),
        _line("length_m", math.ceil(quay.length_m), f"{length_origin}: the length in use"),
        _line("cranes", cranes, _AMPLE),
        _line("yard_capacity_boxes", capacity, _AMPLE),
        _line("empty_boxes", empties, "assumed: at the start"),
        _line("gate_lanes", lanes, _AMPLE),
        _line("rail_share", 0, ASSUMED),
    ]


def _trucks(moves_per_day: float, shares: Calls, period_s: int, road: PortRoad | None) -> list[str]:
    fleet = min(200_000, max(100, _rounded_up(moves_per_day / _VISITS_PER_TRUCK_DAY)))
    exports = min(1_000_000, round(DAYS_PER_WEEK * moves_per_day * shares.exports))
    return [
        "\n[trucks]",
        _line("strategy", "appointments", ASSUMED),
        _line("period_s", period_s, "between dispatches"),
        _line("fleet", fleet, _AMPLE),
        _line("exports_per_week", exports, "assumed, as calls.export_share"),
        *(road.trucks if road else ()),
        "\n[[destinations]]",
        _line("name", "Inland"),
        _line("share", 1),
        _line("street_min", 20 if road else 40, "assumed: each way"),
        *(road.destination if road else ()),
    ]


def _closures(found: Survey) -> list[str]:
    first_day, lines = found.records.first_day, []
    if found.closures_h:
        lines.append(
            "\n# The closures that the records show. To study another disruption, put it in their "
            "place."
        )
    for span_h in found.closures_h:
        lines += ["\n[[disruptions]]", _line("kind", "channel_closure", RECORDED)]
        for end, hour in zip(("from", "to"), span_h, strict=True):
            if first_day is None:
                lines.append(_line(f"{end}_h", round(hour, 2)))
            else:
                lines.append(_line(f"{end}_date", moment_of(first_day, hour)))
    return lines


HAZARDS_FILE = "hazards.toml"
_MOST_LENGTHS = 4


def hazard_text(found: Survey) -> str:
    """Return a scenario in which the recorded closures are a hazard, to study investments with."""
    lengths_h = sorted(to_h - from_h for from_h, to_h in found.closures_h)
    count = min(_MOST_LENGTHS, len(lengths_h))
    # Each length stands for an equal share of the closures, so one that straddles two is in both.
    repeated = [hours for hours in lengths_h for _ in range(count)]
    means_h = [fmean(repeated[n * len(lengths_h) :][: len(lengths_h)]) for n in range(count)]
    per_year = len(lengths_h) * H_PER_YEAR / found.records.end_h
    recorded = f"{RECORDED}: {len(lengths_h)} in {found.records.end_h / H_PER_DAY:.0f} days"
    lines = [
        "# The closures that the records show, as a hazard. Add your own hazards and investments,",
        "# and run quayline study on this file. docs/how-to/hazards.md says how.",
        "",
        _line("base", SCENARIO_FILE, "or the folder that quayline calibrate made"),
        _line("duration_h", H_PER_WEEK * math.ceil(2 + 3 * means_h[-1] / H_PER_WEEK), ASSUMED),
        _line("disruptions", []),
        "\n[[hazards]]",
        _line("name", "Closure"),
        _line("per_year", float(f"{min(per_year, 366):.3g}"), recorded),
        f"lengths_h = {[round(hours, 1) for hours in means_h]} # {RECORDED}",
        'disruptions = [{ kind = "channel_closure", from_h = 24, to_h = 48 }]',
    ]
    return "\n".join([*lines, ""])


def moment_of(first_day: datetime.date, hour: float) -> datetime.datetime:
    """The date and time of an hour of the records, to the minute."""
    midnight = datetime.datetime.combine(first_day, datetime.time())
    return midnight + datetime.timedelta(minutes=round(60 * hour))
