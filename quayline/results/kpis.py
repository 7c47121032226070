"""The records of the built-in KPIs, and the look-up of those and of the KPIs that users declare.

To add a KPI, return it from the agent's `tally` and give it a record here, in the order in which
KPIs are shown. Then run `python docs/generate`, which describes it in docs/reference/kpis.md.
"""

from collections.abc import Collection, Iterable, Sequence

import msgspec

from broker.errors import InputError
from broker.plugins import load_quietly
from broker.wire import Kpi, Place
from broker.wiring import Member
from quayline.results.formatting import amount, teu_beside


class BuiltInKpi(Kpi, frozen=True, kw_only=True):
    """A KPI of one of Quayline's own agents.

    Attributes:
        role: The role whose agent returns it.
        note: What the manual adds to its meaning, in whole sentences.
        is_detail: Whether a run's report leaves it out when the scenario has a port.
        headline_for: The roles whose strategies are judged by it first.
    """

    role: str
    note: str = ""
    is_detail: bool = False
    headline_for: tuple[str, ...] = ()


_RECORDS = (
    BuiltInKpi(
        name="box_days",
        label="Container-days",
        direction="lower",
        meaning="Days that loaded containers wait, here, elsewhere and after the run",
        note="The usual dwell in a yard does not count. It needs the role `terminal`.",
        role="costs",
    ),
    BuiltInKpi(
        name="vessel_days",
        label="Ship-days",
        direction="lower",
        meaning="Days that vessels spend in port, diverted or late, with those after the run",
        note="It needs the role `terminal`.",
        role="costs",
    ),
    BuiltInKpi(
        name="calls_lost",
        label="Calls lost",
        direction="lower",
        meaning="Calls diverted or cancelled, with those after the run",
        note="It needs the role `terminal`.",
        role="costs",
    ),
    BuiltInKpi(
        name="cost_usd",
        label="Cost",
        unit="$",
        direction="lower",
        meaning="All priced time and work, with what is left to do",
        note="It is the sum of all cost lines.",
        role="costs",
        shown_in=("overview", "live", "sweep"),
        headline_for=("region",),
    ),
    BuiltInKpi(
        name="backlog_usd",
        label="Left to do",
        unit="$",
        direction="lower",
        meaning="The part of the cost that prices the work and waiting left at the end",
        note="A run with a terminal has it once it has reached its end.",
        role="costs",
    ),
    BuiltInKpi(
        name="lost_boxes",
        label="Imports lost",
        direction="lower",
        meaning="Import containers on cancelled calls",
        note="It needs the role `terminal`.",
        role="costs",
        is_detail=True,
    ),
    BuiltInKpi(
        name="lost_revenue_usd",
        label="Port's lost revenue",
        unit="$",
        direction="lower",
        meaning="What the lost calls would have paid the port, which is no part of the cost",
        note="It needs the role `terminal`.",
        role="costs",
    ),
    BuiltInKpi(
        name="port_load",
        label="Load on the port",
        unit="%",
        meaning="The usual calls' share of the tightest capacity, with no disruption",
        note="Above 1 the port is [over capacity](costs.md#a-port-that-is-over-capacity). A run "
        "with a terminal has it once it has reached its end.",
        role="costs",
    ),
    BuiltInKpi(
        name="vessel_wait_h",
        label="Vessel waiting",
        unit="h",
        direction="lower",
        meaning="Time at anchor during the run, all vessels together",
        note="Vessels that are still waiting at the end count too.",
        role="terminal",
        shown_in=("overview", "live", "study", "sweep"),
        headline_for=("berth", "port"),
    ),
    BuiltInKpi(
        name="berth_on_arrival",
        label="Berthed on arrival",
        unit="%",
        direction="higher",
        meaning="Share of vessels that moored within two hours of their approach",
        note="The two hours begin `terminal.approach_h` after the arrival, and last one step if "
        "that is longer. It counts the vessels that moored in the run or have waited for longer, "
        "and is 1 if there are none.",
        role="terminal",
    ),
    BuiltInKpi(
        name="diverted_t",
        label="Cargo diverted",
        unit="t",
        meaning="Cargo sent by sea to other ports",
        role="region",
        shown_in=("overview", "study"),
    ),
    BuiltInKpi(
        name="box_dwell_h",
        label="Container dwell",
        unit="h",
        direction="lower",
        meaning="Mean stay in the yard of the imports that left",
        role="terminal",
    ),
    BuiltInKpi(
        name="imports_by_carrier",
        label="Imports by carrier",
        meaning="Imports that left with a barge or any other carrier",
        note="A run has it once a carrier has called.",
        role="terminal",
    ),
    BuiltInKpi(
        name="transshipped_boxes",
        label="Transshipped",
        meaning="Containers that left on another vessel",
        note="This and the next two need `calls.transship_share`.",
        role="terminal",
    ),
    BuiltInKpi(
        name="missed_connections",
        label="Missed connections",
        direction="lower",
        meaning="Containers that missed the vessel that they were booked on",
        role="terminal",
    ),
    BuiltInKpi(
        name="transship_dwell_h",
        label="Transshipment dwell",
        unit="h",
        direction="lower",
        meaning="Mean stay in the yard of the containers that left on another vessel",
        role="terminal",
        is_detail=True,
    ),
    BuiltInKpi(
        name="barge_boxes",
        label="Containers by barge",
        meaning="Containers that barges carried, both ways",
        role="barges",
    ),
    BuiltInKpi(
        name="barge_calls_lost",
        label="Barge calls lost",
        direction="lower",
        meaning="Calls lost to low water, an outage, or want of room at the quay",
        role="barges",
    ),
    BuiltInKpi(
        name="crane_moves",
        label="Crane moves",
        meaning="Containers discharged and loaded",
        role="terminal",
        is_detail=True,
    ),
    BuiltInKpi(
        name="gate_moves",
        label="Gate moves",
        meaning="Containers in and out by truck",
        note="It needs the role `trucks`.",
        role="terminal",
        is_detail=True,
    ),
    BuiltInKpi(
        name="truck_trips",
        label="Truck trips",
        meaning="One-way trips to or from a gate",
        note="A trip counts once it has begun, on any road.",
        role="trucks",
        shown_in=("overview", "live"),
    ),
    BuiltInKpi(
        name="truck_miles",
        label="Truck miles",
        direction="lower",
        meaning="Miles driven by port trucks",
        role="trucks",
        is_detail=True,
    ),
    BuiltInKpi(
        name="empties_reused",
        label="Empties reused",
        direction="higher",
        meaning="Empty containers that went straight to an exporter",
        role="trucks",
        is_detail=True,
    ),
    BuiltInKpi(
        name="gang_h",
        label="Gang hours",
        unit="h",
        meaning="Time that gangs worked the cranes",
        role="terminal",
        is_detail=True,
    ),
    BuiltInKpi(
        name="trucks_turned_away",
        label="Trucks turned away",
        direction="lower",
        meaning="Trips to a gate that were given up or refused",
        role="trucks",
        is_detail=True,
    ),
    BuiltInKpi(
        name="truck_turn_min",
        label="Truck turn time",
        unit="min",
        direction="lower",
        meaning="Mean time from joining a gate's queue to leaving",
        note="It needs the role `trucks`.",
        role="terminal",
        shown_in=("overview", "live", "study", "sweep"),
        headline_for=("trucks",),
    ),
    BuiltInKpi(
        name="truck_freeway_min",
        label="Freeway trip",
        unit="min",
        direction="lower",
        meaning="Mean time of a port truck's freeway trip",
        note="It counts finished trips, with any wait to enter, and needs the role `traffic`.",
        role="trucks",
    ),
    BuiltInKpi(
        name="freeway_tts_veh_h",
        label="Time in traffic",
        unit="veh·h",
        direction="lower",
        meaning="Total time spent by all vehicles, with ramp queues and waits to enter",
        note="In SUMO it comes from a count in each control period. A vehicle that SUMO drops "
        "counts as waiting until the run ends. With `traffic.sumocfg` it covers the whole network "
        "and all episodes, and comes from a count in each step.",
        role="traffic",
        shown_in=("overview", "live", "study", "sweep"),
        headline_for=("freeway",),
    ),
    BuiltInKpi(
        name="network_delay_veh_h",
        label="Delay",
        unit="veh·h",
        direction="lower",
        meaning="Time beyond that at the speed limits, with waits to enter",
        note="It needs `traffic.sumocfg`, and is estimated from a sample of the vehicles.",
        role="traffic",
    ),
    BuiltInKpi(
        name="longest_queue_veh",
        label="Most vehicles queued",
        direction="lower",
        meaning="Vehicles standing or waiting to enter, in the mean of the worst period",
        note="It needs `traffic.sumocfg`, and is estimated from a sample of the vehicles.",
        role="traffic",
    ),
    BuiltInKpi(
        name="other_roads_veh_h",
        label="Time on other roads",
        unit="veh·h",
        direction="lower",
        meaning="Total time spent off the freeway and its ramps, in your own SUMO network",
        note="A queue that backs up from an entry onto those roads counts as freeway time.",
        role="traffic",
    ),
    BuiltInKpi(
        name="detoured_vehicles",
        label="Vehicles detoured",
        direction="lower",
        meaning="Vehicles that took the way round a long delay, with port trucks",
        note="Their time is part of the total time spent. It needs a way round with some capacity.",
        role="traffic",
        is_detail=True,
    ),
    BuiltInKpi(
        name="postponed_trips",
        label="Trips postponed",
        direction="lower",
        meaning="Trips that other drivers put off for a long delay, at least once",
        note="Their wait is no part of the total time spent. It needs `[traffic.long_delay]`.",
        role="traffic",
        is_detail=True,
    ),
    BuiltInKpi(
        name="forgone_trips",
        label="Trips forgone",
        direction="lower",
        meaning="Trips that other drivers gave up for a long delay, at once or later",
        note="It needs `[traffic.long_delay]`.",
        role="traffic",
        is_detail=True,
    ),
    BuiltInKpi(
        name="speed_spread_kph",
        label="Spread of speed",
        unit="km/h",
        direction="lower",
        meaning="Standard deviation of speed over road and time",
        note="It covers all periods and all segments, which are weighted by length.",
        role="traffic",
        is_detail=True,
    ),
    BuiltInKpi(
        name="density_spread_vpkmpl",
        label="Spread of density",
        unit="/km",
        direction="lower",
        meaning="Standard deviation of the vehicles in a kilometre of lane",
        note="It covers all periods and all segments, which are weighted by length.",
        role="traffic",
        is_detail=True,
    ),
    BuiltInKpi(
        name="longest_ramp_queue_veh",
        label="Ramp queue",
        direction="lower",
        meaning="The most vehicles before one meter",
        note="Vehicles that are moving or waiting to enter count too. It needs a metered ramp.",
        role="traffic",
        is_detail=True,
    ),
    BuiltInKpi(
        name="co2_t",
        label="CO₂",
        unit="t",
        direction="lower",
        meaning="CO₂ from all road traffic, and from any ships and yards",
        note="It is the sum of all cost lines.",
        role="costs",
        shown_in=("overview", "live", "study"),
    ),
    BuiltInKpi(
        name="nox_t",
        label="NOx",
        unit="t",
        direction="lower",
        meaning="NOx from all road traffic, and from any ships and yards",
        note="It is the sum of all cost lines.",
        role="costs",
        shown_in=("overview", "study"),
    ),
    BuiltInKpi(
        name="plan_changes",
        label="Berth plan changes",
        direction="lower",
        meaning="Times that a planned vessel got another berth, or a start over an hour from "
        "its last",
        role="berth",
        shown_in=(),
    ),
    BuiltInKpi(
        name="quay_changes",
        label="Quay changes",
        direction="lower",
        meaning="Berth plan changes that moved a vessel to another quay",
        role="berth",
        shown_in=(),
    ),
    BuiltInKpi(
        name="rail_dwell_h",
        label="Rail dwell",
        unit="h",
        direction="lower",
        meaning="Mean stay in the yard of the imports that left by train",
        role="terminal",
        shown_in=(),
    ),
    BuiltInKpi(
        name="imports_by_rail",
        label="Imports by rail",
        meaning="Import containers that left by train",
        role="terminal",
        shown_in=(),
    ),
    BuiltInKpi(
        name="truck_dwell_h",
        label="Truck dwell",
        unit="h",
        direction="lower",
        meaning="Mean stay in the yard of the imports that left by truck",
        note="It needs the role `trucks`.",
        role="terminal",
        shown_in=(),
    ),
    BuiltInKpi(
        name="imports_by_truck",
        label="Imports by truck",
        meaning="Import containers that left by truck",
        note="It needs the role `trucks`.",
        role="terminal",
        shown_in=(),
    ),
    BuiltInKpi(
        name="gate_visits",
        label="Gate visits",
        meaning="Visits of trucks to a terminal",
        note="It needs the role `trucks`.",
        role="terminal",
        shown_in=(),
    ),
)
KPIS = {kpi.name: kpi for kpi in _RECORDS}
_MEAN_TIMES = (
    "transship_dwell_h",
    "box_dwell_h",
    "rail_dwell_h",
    "truck_dwell_h",
    "truck_turn_min",
    "truck_freeway_min",
)


VOLUMES = (
    *("lost_boxes", "imports_by_carrier", "transshipped_boxes", "missed_connections"),
    *("barge_boxes", "crane_moves", "gate_moves", "imports_by_rail", "imports_by_truck"),
)  # the KPIs that count containers


def kpi_amount(kpi: Kpi, value: float) -> str:
    """Write a KPI's value with its unit, and a volume in TEU too if the scenario asks for that."""
    return amount(value, kpi.unit) + (teu_beside(value) if kpi.name in VOLUMES else "")


def kpi_named(name: str, declared: Iterable[Kpi] = ()) -> Kpi:
    """Return a KPI's record. One that nobody declared has its name as its label."""
    return KPIS.get(name) or next((kpi for kpi in declared if kpi.name == name), Kpi(name, name))


def is_mean_of_nothing(name: str, value: float) -> bool:
    """Whether a mean time is 0 only because nothing that it counts has ended."""
    return name in _MEAN_TIMES and not value


def shown_kpis(
    names: Collection[str], declared: Sequence[Kpi], place: Place = "overview"
) -> list[Kpi]:
    """Return the records of those named KPIs that are shown in a place, built-in ones first."""
    in_order = dict.fromkeys(name for name in (*KPIS, *names) if name in names)
    records = (kpi_named(name, declared) for name in in_order)
    return [kpi for kpi in records if place in kpi.shown_in]


def headline_kpi(role: str) -> Kpi:
    """Return the KPI by which a role's strategies are judged first. By default it is the cost."""
    return next((kpi for kpi in KPIS.values() if role in kpi.headline_for), KPIS["cost_usd"])


def declared_kpis(own_agents: Iterable[Member]) -> dict[str, list[Kpi]]:
    """Load the user's agents, and return the KPIs that they declare, by role.

    Raises:
        InputError: A declaration is malformed, or its name is built in or declared twice.
    """
    declared: dict[str, list[Kpi]] = {}
    owners: dict[str, str] = {}
    problems = []
    for member in own_agents:
        role = member.role
        try:
            declared[role] = _declarations(load_quietly(member.agent))
        except (msgspec.ValidationError, TypeError) as error:
            problems.append(f"{role}: `kpis` must be a tuple of valid Kpi records. {error}.")
            continue
        for kpi in declared[role]:
            claim = f'{role} declares the KPI "{kpi.name}"'
            if kpi.name in KPIS:
                problems.append(
                    f"{claim}, which is built in. Give it another name. If {role} replaces "
                    f"{KPIS[kpi.name].role}, return the KPI without declaring it."
                )
            elif kpi.name in owners:
                problems.append(f"{claim}, which {owners[kpi.name]} declares already. Rename one.")
            owners.setdefault(kpi.name, role)
    if problems:
        raise InputError(*problems)
    return declared


def _declarations(agent: type) -> list[Kpi]:
    """Return an agent's records, checked so that summary.json can be read back with them."""
    given = getattr(agent, "kpis", ())
    entries = given if isinstance(given, tuple | list) else [given]
    if not any(isinstance(entry, Kpi) for entry in entries):
        return []  # An agent is free to use the name `kpis` for something else.
    return msgspec.convert(msgspec.to_builtins(entries), list[Kpi])
