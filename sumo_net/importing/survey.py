"""Finds the freeway in a user's network: its carriageways, their ramps and their through lanes."""

import math
from collections.abc import Iterator, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from sumo_net.files import TRUCK_CLASS

Edge = Any  # sumolib's

FREEWAY_MS = 22  # about 80 km/h
LEAST_LENGTH_M = 1000
_SHORTEST_M = 200  # that a corridor table allows
_LEAST_SHARE = 0.15  # of a network's length, so that one block of a town is not its main road
_SLOWER_SHARE = 0.6  # of a network's highest limit, from which a road can be its main one
_RAMP_REACH_M = 800
_RAMP_KINDS: tuple[Literal["on", "off"], ...] = ("off", "on")


class NoFreeway(Exception):
    """An error for a network in which no freeway is found. Its text is the reason."""


@dataclass(frozen=True)
class FoundRamp:
    kind: Literal["on", "off"]
    border: int  # how many mainline edges lie before its nose
    edges: list[Edge]  # in the direction of travel


@dataclass(frozen=True)
class FoundWay:
    mainline: list[Edge]
    ramps: list[FoundRamp]


def length_m(edges: list[Edge]) -> float:
    return float(sum(edge.getLength() for edge in edges))


def _for_cars(edges: Any) -> list[Edge]:
    return [edge for edge in edges if edge.allows("passenger") and not edge.isSpecial()]


def _angle(edge: Edge, at_end: bool) -> float:
    (x0, y0), (x1, y1) = edge.getShape()[-2:] if at_end else edge.getShape()[:2]
    return math.atan2(y1 - y0, x1 - x0)


def _turn(a: Edge, b: Edge) -> float:
    return abs(math.remainder(_angle(b, False) - _angle(a, True), math.tau))


def _is_link(edge: Edge) -> bool:
    return "link" in (edge.getType() or "")


def _after(edge: Edge) -> list[Edge]:
    return [e for e in _for_cars(edge.getOutgoing()) if e.getToNode() is not edge.getFromNode()]


def _before(edge: Edge) -> list[Edge]:
    return [e for e in _for_cars(edge.getIncoming()) if e.getFromNode() is not edge.getToNode()]


def _straight_on(a: Edge, b: Edge) -> tuple[bool, bool, int, float]:
    """How well one edge carries on from another. Greater is better."""
    both = (a, b)
    is_fast = all(edge.getSpeed() >= FREEWAY_MS for edge in both)
    return not any(map(_is_link, both)), is_fast, sum(e.getLaneNumber() for e in both), -_turn(a, b)


def _is_at_grade(edge: Edge) -> bool:
    """Whether the edge ends in a junction, where both it and another road have a choice."""
    ours = set(_after(edge))
    others = (set(_after(other)) for other in _for_cars(edge.getToNode().getIncoming()))
    return len(ours) > 1 and any(theirs & ours and theirs - ours for theirs in others)


def _next(edge: Edge) -> Edge | None:
    ahead = max(_after(edge), key=lambda other: _straight_on(edge, other), default=None)
    if ahead is None or _is_at_grade(edge) or _turn(edge, ahead) > math.pi / 3:
        return None
    is_ours = max(_before(ahead), key=lambda other: _straight_on(other, ahead)) is edge
    return ahead if is_ours else None


class _Standard(NamedTuple):
    """The least speed limit, length and lanes of a road that can be a carriageway."""

    speed_ms: float
    length_m: float
    lanes: int

    def is_fast(self, edge: Edge) -> bool:
        return bool(edge.getSpeed() >= self.speed_ms and not _is_link(edge))

    def is_met_by(self, chain: list[Edge]) -> bool:
        wide_m = length_m([e for e in chain if self.is_fast(e) and e.getLaneNumber() >= self.lanes])
        return wide_m >= max(self.length_m, length_m(chain) / 2)


_FREEWAY = _Standard(FREEWAY_MS, LEAST_LENGTH_M, lanes=2)


def is_freeway(mainline: list[Edge]) -> bool:
    """Return whether a road is as long, fast and wide as a freeway."""
    return _FREEWAY.is_met_by(mainline)


def _chains(edges: list[Edge], standard: _Standard) -> list[list[Edge]]:
    """Each way straight on, from its first fast edge to its last. A ring is kept whole."""
    following = {edge: ahead for edge in edges if (ahead := _next(edge))}
    followers, seen, chains = set(following.values()), set(), []
    for edge in sorted(edges, key=lambda edge: edge in followers):
        chain = []
        while edge is not None and edge not in seen:
            seen.add(edge)
            chain.append(edge)
            edge = following.get(edge)
        if chain and is_ring(chain) and standard.is_met_by(chain):
            chains.append(_cut_open(chain))
        elif fast := [index for index, one in enumerate(chain) if standard.is_fast(one)]:
            chains.append(chain[fast[0] : fast[-1] + 1])
    return _longest_at_forks(chains)


def is_ring(chain: list[Edge]) -> bool:
    """Return whether the last edge leads straight on into the first."""
    return _next(chain[-1]) is chain[0]


def _cut_open(ring: list[Edge]) -> list[Edge]:
    """Begin a ring at its first junction with no ramp, or else at one with no on-ramp."""

    def ramps_at(index: int) -> tuple[bool, bool]:
        return len(_before(ring[index])) > 1, len(_after(ring[index - 1])) > 1

    cut = min(range(len(ring)), key=ramps_at)
    return ring[cut:] + ring[:cut]


def _longest_at_forks(chains: list[list[Edge]]) -> list[list[Edge]]:
    """Where a freeway forks, the longer branch is its mainline, whichever is wider."""
    open_chains = [chain for chain in chains if not is_ring(chain)]
    owner = {edge: chain for chain in open_chains for edge in chain}
    for branch in sorted(open_chains, key=length_m):
        stem = next((edge for edge in _before(branch[0]) if edge in owner), None)
        if stem is None or owner[stem] is branch or branch[0].getLaneNumber() < 2:
            continue
        trunk = owner[stem]
        fork = trunk.index(stem) + 1
        if trunk[fork:] and length_m(branch) > length_m(trunk[fork:]):
            trunk[fork:], branch[:] = branch[:], trunk[fork:]
            owner |= {edge: chain for chain in (trunk, branch) for edge in chain}
    return chains


def _is_opposite(one: list[Edge], other: list[Edge]) -> bool:
    def ends(chain: list[Edge]) -> tuple[Any, Any]:
        return chain[0].getFromNode().getCoord(), chain[-1].getToNode().getCoord()

    def middle(ring: list[Edge]) -> list[float]:
        points = [point for edge in ring for point in edge.getShape()]
        return [(min(axis) + max(axis)) / 2 for axis in zip(*points, strict=True)]

    if is_ring(one) and is_ring(other):  # they may be cut far apart
        return math.dist(middle(one), middle(other)) < 0.1 * length_m(one)
    (a, b), (c, d) = ends(one), ends(other)
    return math.dist(a, d) + math.dist(b, c) < 0.5 * length_m(one)


def find_ways(net: Any, through_edge: str | None = None) -> tuple[list[FoundWay], int]:
    """Find the longest freeway, or that through the given edge, in one or both directions.

    If there is none, a shorter, slower or narrower road will do. Also returns how many more
    carriageways of that kind the network has.
    """
    edges = _for_cars(net.getEdges())
    slower_ms = min(FREEWAY_MS, _SLOWER_SHARE * max((e.getSpeed() for e in edges), default=0))
    least_m = min(
        LEAST_LENGTH_M, max(_SHORTEST_M, 0 if through_edge else _LEAST_SHARE * length_m(edges))
    )
    lesser = [_Standard(ms, least_m, lanes) for ms in (slower_ms, 0) for lanes in (2, 1)]
    for standard in (_FREEWAY, *lesser):
        chains = sorted(_chains(edges, standard), key=length_m, reverse=True)
        freeways = [chain for chain in chains if standard.is_met_by(chain)]
        wanted = (c for c in freeways if through_edge in (None, *(edge.getID() for edge in c)))
        if first := next(wanted, None):
            break
    else:
        if through_edge and freeways:
            raise NoFreeway(f'none runs through the edge "{through_edge}"')
        raise NoFreeway(
            f"it needs {least_m:,.0f} m of road for cars with no crossing, and its longest is "
            f"{length_m(chains[0]) if chains else 0:,.0f} m. A TraCI script needs no import: give "
            "the file to quayline run"
        )
    chosen = [first, *[c for c in freeways if c is not first and _is_opposite(first, c)][:1]]
    taken = {edge for chain in chosen for edge in chain}
    return [FoundWay(chain, _ramps(chain, taken)) for chain in chosen], len(freeways) - len(chosen)


def _ramps(mainline: list[Edge], taken: set[Edge]) -> list[FoundRamp]:
    """A ramp reaches back, or on, for as long as it does not branch. `taken` gains its edges."""
    places = [(border, kind) for border in range(1, len(mainline)) for kind in _RAMP_KINDS]
    if is_ring(mainline):  # at the cut, traffic joins the first edge and leaves the last
        places = [(0, "on"), *places, (len(mainline), "off")]
    ramps = []
    for border, kind in places:
        noses = _before(mainline[border]) if kind == "on" else _after(mainline[border - 1])
        away, back = (_before, _after) if kind == "on" else (_after, _before)
        for nose in (nose for nose in noses if nose not in taken):
            edges = [nose]
            taken.add(nose)
            while length_m(edges) < _RAMP_REACH_M and len(further := away(edges[-1])) == 1:
                if further[0] in taken or len(back(further[0])) > 1:
                    break
                edges += further
                taken.add(further[0])
            ramps.append(FoundRamp(kind, border, edges[::-1] if kind == "on" else edges))
    return ramps


_SPEED_CHANGE_M = 450  # a lane that lasts less is for changing speed, not for going through
_REACH_M = 1000
_NOT_TRAFFIC = {"emergency", "authority", "army", "pedestrian", "bicycle", "ignoring"}


class Lanes(NamedTuple):
    """An edge's lanes by SUMO's index: the through lanes from the left, then other open ones."""

    order: tuple[int, ...]
    through: int


def open_lanes(edge: Edge, classes: Set[str]) -> tuple[int, ...]:
    """Return the lanes for cars or for any of these classes. A hard shoulder is not among them."""
    users = {"passenger", *(classes - _NOT_TRAFFIC)}
    return tuple(lane.getIndex() for lane in edge.getLanes() if any(map(lane.allows, users)))


def car_lanes(edge: Edge) -> tuple[int, ...]:
    return open_lanes(edge, set())


def speed_kph(edge: Edge) -> float:
    """Return the highest limit of the edge's lanes for cars."""
    return 3.6 * float(max(edge.getLane(index).getSpeed() for index in car_lanes(edge)))


def mainline_lanes(edges: list[Edge], classes: Set[str], is_left_hand: bool) -> list[Lanes]:
    """Sort each edge's lanes. The through lanes are those that reach furthest both ways."""
    counts = [len(car_lanes(edge)) for edge in edges]
    behind, ahead = _reaches_m(edges, is_ahead=False), _reaches_m(edges, is_ahead=True)
    found = []
    for i, edge in enumerate(edges):
        # SUMO counts from the kerb, so a tie goes to the lane nearer the median.
        ranked = sorted((behind[i][lane] + ahead[i][lane], lane) for lane in car_lanes(edge))
        through = [lane for _, lane in ranked[-_through_count(edges, counts, i) :]]
        others = [lane for lane in open_lanes(edge, classes) if lane not in through]
        order = sorted(through, reverse=not is_left_hand) + sorted(others, reverse=not is_left_hand)
        found.append(Lanes(tuple(order), len(through)))
    return found


def _through_count(edges: list[Edge], counts: list[int], index: int) -> int:
    first = last = index
    while first and counts[first - 1] >= counts[index]:
        first -= 1
    while last + 1 < len(edges) and counts[last + 1] >= counts[index]:
        last += 1
    beside = [i for i in (first - 1, last + 1) if 0 <= i < len(edges)]
    if beside and length_m(edges[first : last + 1]) < _SPEED_CHANGE_M:
        return _through_count(edges, counts, max(beside, key=counts.__getitem__))
    return counts[index]


def _reaches_m(edges: list[Edge], is_ahead: bool) -> list[dict[int, float]]:
    """Return how far each lane of each edge goes on beyond that edge, or comes from before it."""
    walk = edges[::-1] if is_ahead else edges
    reaches = [dict.fromkeys(car_lanes(edge), 0.0) for edge in walk]
    for i, (known, edge) in enumerate(pairwise(walk)):
        for link in _links(*((edge, known) if is_ahead else (known, edge)), "passenger"):
            ends = link.getFromLane().getIndex(), link.getToLane().getIndex()
            lane, known_lane = ends if is_ahead else ends[::-1]
            reach_m = min(_REACH_M, reaches[i][known_lane] + known.getLength())
            reaches[i + 1][lane] = max(reaches[i + 1][lane], reach_m)
    return reaches[::-1] if is_ahead else reaches


def _links(before: Edge, after: Edge, vehicle_class: str) -> Iterator[Any]:
    for link in before.getConnections(after):
        if all(part.allows(vehicle_class) for part in (link, link.getFromLane(), link.getToLane())):
            yield link


def closed_to_trucks(way: FoundWay) -> tuple[tuple[str, str], ...]:
    """Return the steps from edge to edge that a truck may not take, as `Binding` keeps them."""
    roads = [way.mainline]
    for ramp in way.ramps:
        if ramp.kind == "on":
            roads.append([*ramp.edges, way.mainline[ramp.border]])
        else:
            roads.append([way.mainline[ramp.border - 1], *ramp.edges])
    closed = [(edge, edge) for road in roads for edge in road if not edge.allows(TRUCK_CLASS)]
    steps = (pair for road in roads for pair in pairwise(road))
    closed += [pair for pair in steps if not any(_links(*pair, TRUCK_CLASS))]
    return tuple(dict.fromkeys((before.getID(), after.getID()) for before, after in closed))
