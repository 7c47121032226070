"""`quayline route`: a region's cargo, routed round ports that have lost capacity."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from agents.routing.flows import MODELS, Day, Model, ground_arcs, route_days
from agents.routing.network import Network
from broker.errors import InputError, suggest
from broker.options import option, option_is, option_with
from quayline.results.csv_files import frame_of
from quayline.results.folders import save_picture
from quayline.results.formatting import amount, counted
from scenarios.formats.table import raise_all
from scenarios.network_file import read_network

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_DAYS = 366
MAX_SHARE = 5
_SHIPS = {
    "PN": "no ships between ports",
    "PD": "one ship on each sea link",
    "PE": "any number of ships between ports",
    "PS": "any number of ships, with each port's cargo bound for its own zones",
}

Shares = float | str | Sequence[float]
CaptionedRows = tuple[str, list[list[str]], int]  # with how many of the columns are text


@dataclass(frozen=True)
class Routing:
    """A region's cargo flows, day by day, as plain data.

    Attributes:
        network: The network that was routed.
        model: The model of Chang (2009) that was solved: "PN", "PD", "PE" or "PS".
        part: 1 if the disrupted ports were served last, or 2 if all cargo was routed at once.
        days: Each day's flows and cost.
        shares: The share of its capacity that each port which was cut has, day by day.
        usual_cost_usd: The cost of the same days with no cut, or None if nothing was cut.
    """

    network: Network
    model: Model
    part: int
    days: list[Day]
    shares: dict[str, list[float]] = field(default_factory=dict)
    usual_cost_usd: float | None = None

    @property
    def cost_usd(self) -> float:
        """The cost of what was delivered on all days together, in dollars."""
        return round(sum(day.cost_usd for day in self.days), 2)

    @property
    def remaining_t(self) -> float:
        """The tons that are still undelivered after the last day."""
        return self.days[-1].remaining_t


def _whole(value: float) -> str:
    return f"{value:,.0f}"


def _by_sea_t(day: Day) -> float:
    return sum(flow.tons for flow in day.flows if flow.by == "sea")


def busiest_day(result: Routing) -> int:
    """Return the day to show, from 0: the first with the most at sea, or else the most left."""
    days = [(_by_sea_t(day), day.remaining_t) for day in result.days]
    return days.index(max(days))


def tables(result: Routing) -> list[CaptionedRows]:
    """Make the tables of the busiest day's ports, flows and shortages, and one of all days."""
    number, network = busiest_day(result), result.network
    day, when = result.days[number], f" on day {number + 1}" if len(result.days) > 1 else ""
    names = {p.name: f"{p.name} {p.label}".strip() for p in (*network.ports, *network.zones)}
    ports = [["Port", "Imports, t", "Capacity, t", "Landed, t", "Left, t"]]
    for p in network.ports:
        tons = (p.normal_t_per_day, day.capacity_t[p.name], day.landed_t[p.name])
        ports.append([names[p.name], *map(_whole, tons), _whole(day.left_t.get(p.name, 0))])
    flows = [["From", "To", "By", "Tons", "Cost, $"]]
    for f in sorted(day.flows, key=lambda f: (f.by != "sea", -f.tons)):
        by = f"sea, {counted(f.ships, 'ship')}" if f.ships else "ground"
        flows.append([names[f.source], names[f.target], by, _whole(f.tons), _whole(f.cost_usd)])
    found = [(f"Ports{when}", ports, 1), (f"Flows{when}", flows, 3)]
    if day.short_t:
        short = [[names[zone], _whole(tons)] for zone, tons in day.short_t.items()]
        found.append((f"Zones that go short{when}", [["Zone", "Tons"], *short], 1))
    if len(result.days) > 1:
        days = [["Day", "By sea, t", "Left, t", "Cost, $"]]
        for n, d in enumerate(result.days, 1):
            days.append([str(n), *map(_whole, (_by_sea_t(d), d.remaining_t, d.cost_usd))])
        found.append(("Day by day", days, 1))
    return found


def _unknown_capacities(result: Routing) -> Iterator[str]:
    """Name the links and ports with no usual flow, where their capacity bears on the result."""
    unlimited = {arc for arc, (_, t) in ground_arcs(result.network).items() if t == math.inf}
    used = {(flow.source, flow.target) for day in result.days for flow in day.flows}
    for source, target in sorted(used & unlimited):
        yield (
            f'The link from "{source}" to "{target}" has no usual flow, and is taken to have no '
            "limit. If it has one, give its capacity_t_per_day."
        )
    for port in result.network.ports:
        if port.capacity_t_per_day is None and not port.normal_t_per_day:
            yield (
                f'The port "{port.name}" has no usual imports, and is taken to land nothing. '
                "Give its capacity_t_per_day."
            )


def findings(result: Routing) -> list[str]:
    """Say in sentences what was delivered, at what cost, and how much went by sea."""
    by_sea = [flow for day in result.days for flow in day.flows if flow.by == "sea"]
    span = "the day" if len(result.days) == 1 else counted(len(result.days), "day")
    cost = amount(result.cost_usd, "$")
    outcome = f"All the cargo of {span} is delivered, for {cost}."
    if result.remaining_t >= 0.5:
        outcome = f"{_whole(result.remaining_t)} t are left after {span}. "
        outcome += f"What was delivered cost {cost}."
    lines = [*_cuts(result), outcome]
    if result.usual_cost_usd is not None and result.remaining_t >= 0.5:
        lines[-1] += (
            f" With no cut, delivering all would cost {amount(result.usual_cost_usd, '$')}."
        )
    elif result.usual_cost_usd is not None:
        extra_usd = result.cost_usd - result.usual_cost_usd
        more = f"{amount(abs(extra_usd), '$')} {'more' if extra_usd >= 0 else 'less'}"
        lines[-1] += f" That is {more} than with no cut."
    if by_sea:
        ships = counted(sum(flow.ships for flow in by_sea), "ship")
        lines.append(f"{_whole(sum(flow.tons for flow in by_sea))} t went by sea, on {ships}.")
    lines += _unknown_capacities(result)
    if not all(day.proven_optimal for day in result.days):
        lines.append("The search reached its limit of work, so a cheaper routing may exist.")
    last = ", and serves the cut ports last" if result.part == 1 else ""
    model = f"model {result.model}, part {'I' * result.part}"
    return [*lines, f"The routing allows {_SHIPS[result.model]}{last} ({model})."]


def _cuts(result: Routing) -> Iterator[str]:
    labels = {port.name: port.label or port.name for port in result.network.ports}
    for name, shares in result.shares.items():
        kept = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
        yield f"{labels[name]} has {kept} of its capacity."


@dataclass(frozen=True)
class RouteResult(Routing):
    """A region's cargo flows, as `route` returns them.

    They can be written as JSON or drawn as a map.
    """

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """The pandas table `flows`, with a row for each day and link."""
        days = enumerate(self.days, 1)
        rows = ({"day": n, **msgspec.structs.asdict(flow)} for n, day in days for flow in day.flows)
        return {"flows": frame_of(rows)}

    def to_json(self) -> str:
        """Write the routing as JSON.

        Returns:
            The text that `quayline route --json` prints.
        """
        data = {name: getattr(self, name) for name in ("cost_usd", "remaining_t", "model", "part")}
        return msgspec.json.format(msgspec.json.encode(data | {"days": self.days})).decode()

    def save_map(self, path: str | Path) -> None:
        """Draw the flows on a map.

        Args:
            path: A new file that ends in .svg, .png or .pdf, or in .html to have the tables too.

        Raises:
            InputError: The file exists or has another ending, or its folder does not exist.
        """
        from quayline.planning.route_map import render_map
        from quayline.report.document import Listing

        number = busiest_day(self)
        render = partial(
            render_map,
            network=self.network,
            day=self.days[number],
            title=f"Tons on day {number + 1}" if len(self.days) > 1 else "Tons a day",
            caption=" ".join(findings(self)[: len(self.shares) + 1]),
            finding=" ".join(findings(self)),
            listings=[Listing(name, rows[0], rows[1:], n) for name, rows, n in tables(self)],
        )
        save_picture("--map", path, render)


def route(
    network: str | Path,
    *,
    capacity: Mapping[str, Shares] | None = None,
    no_sea: bool = False,
    model: str | None = None,
    part: int = 2,
    days: int | None = None,
) -> RouteResult:
    """Find the cheapest way to route a region's imports round ports that have lost capacity.

    Args:
        network: A network's TOML file, or the bundled "west-coast".
        capacity: The share of its capacity that each port has left, as in `{"LA": 0.8}`. A list
            gives one share for each day, and its last one holds from then on.
        no_sea: Whether to use no sea links, which is the model "PN".
        model: "PN" has no ships, "PD" has at most one on each link, and "PE", the default, has any
            number. "PS" is as "PE", with each port's cargo bound for its own zones.
        part: 1 serves the ports named in `capacity` last, and 2 routes all cargo at once.
        days: The number of days, over which undelivered cargo is carried forward. By default it is
            the length of the longest list in `capacity`.

    Returns:
        The flows and their cost, day by day.

    Raises:
        InputError: The network or an argument is invalid.
    """
    region, problems = read_network(network), list[str]()
    asked = (model or ("PN" if no_sea else "PE")).upper()
    chosen = next((name for name in MODELS if name == asked), None)
    if chosen is None:
        problems.append(f'{option("model")}: there is no "{model}". {suggest("", MODELS)}')
    elif no_sea and chosen != "PN":
        problems.append(
            f"{option_with('no_sea', True)} is the model PN, but {option('model')} is {chosen}. "
            "Give one of them."
        )
    if part not in (1, 2):
        problems.append(f"{option_is('part', part)}, but must be 1 or 2.")
    shares: dict[str, list[float]] = {}
    for name, given in (capacity or {}).items():
        try:
            shares[_port(region, name)] = _shares(given)
        except ValueError as error:
            problems.append(f"{option('capacity', name)}: {error}")
    count = max([1, *map(len, shares.values())]) if days is None else days
    if not 1 <= count <= MAX_DAYS:
        problems.append(f"{option_is('days', count)}, but must be from 1 to {MAX_DAYS}.")
    raise_all(problems)
    assert chosen is not None
    by_day = [
        {port: own[min(day, len(own) - 1)] for port, own in shares.items()} for day in range(count)
    ]
    last = (list(shares) or [region.ports[0].name]) if part == 1 else []
    try:
        routed = list(route_days(region, by_day, chosen, last))
        usual = [day.cost_usd for day in route_days(region, [{}], chosen, last)] if shares else []
        return RouteResult(
            region, chosen, part, routed, shares, count * usual[0] if usual else None
        )
    except ArithmeticError as error:
        raise InputError(f"{network}: {error} Check for extreme prices or tonnages.") from None


def _port(network: Network, name: str) -> str:
    names = [port.name for port in network.ports]
    alike = [
        p.name for p in network.ports if name.casefold() in (p.name.casefold(), p.label.casefold())
    ]
    if name not in names and len(alike) != 1:
        raise ValueError(f"there is no such port. {suggest(name, names)}")
    return name if name in names else alike[0]


def _shares(given: Shares) -> list[float]:
    if isinstance(given, str):
        if re.fullmatch(r"\s*0,\d\d+\s*|\s*0,[2-9]\s*", given):
            raise ValueError(
                f"commas part the days. Write {given.replace(',', '.')} for one share."
            )
        parts = [re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(%?)\s*", part) for part in given.split(",")]
        shares = [float(p[1]) / (100 if p[2] else 1) if p else -1.0 for p in parts]
    else:
        shares = [float(share) for share in given] if isinstance(given, Sequence) else [given]
    if not shares or not all(0 <= share <= MAX_SHARE for share in shares):
        raise ValueError(f"{given} is no share from 0 to {MAX_SHARE}. Write 0.85 or 85%.")
    return shares
