"""Finds the freeway in a network: its carriageways, and the ramps that join and leave them."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

Edge = Any  # sumolib's

FREEWAY_MS = 22  # about 80 km/h
LEAST_LENGTH_M = 1000
_RAMP_REACH_M = 800


class NoFreeway(Exception):
    """Its text is the reason."""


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


def _is_fast(edge: Edge) -> bool:
    return bool(edge.getSpeed() >= FREEWAY_MS and not _is_link(edge))


def _chains(edges: list[Edge]) -> list[list[Edge]]:
    """Each way straight on, from its first fast edge to its last. A ring is cut open."""
    following = {edge: ahead for edge in edges if (ahead := _next(edge))}
    followers, seen, chains = set(following.values()), set(), []
    for edge in sorted(edges, key=lambda edge: edge in followers):
        chain = []
        while edge is not None and edge not in seen:
            seen.add(edge)
            chain.append(edge)
            edge = following.get(edge)
        if fast := [index for index, one in enumerate(chain) if _is_fast(one)]:
            chains.append(chain[fast[0] : fast[-1] + 1])
    return _longest_at_forks(chains)


def _longest_at_forks(chains: list[list[Edge]]) -> list[list[Edge]]:
    """Where a freeway forks, the longer branch is its mainline, whichever is wider."""
    owner = {edge: chain for chain in chains for edge in chain}
    for branch in sorted(chains, key=length_m):
        stem = next((edge for edge in _before(branch[0]) if edge in owner), None)
        if stem is None or owner[stem] is branch or branch[0].getLaneNumber() < 2:
            continue
        trunk = owner[stem]
        fork = trunk.index(stem) + 1
        if trunk[fork:] and length_m(branch) > length_m(trunk[fork:]):
            trunk[fork:], branch[:] = branch[:], trunk[fork:]
            owner |= {edge: chain for chain in (trunk, branch) for edge in chain}
    return chains


def _is_freeway(chain: list[Edge]) -> bool:
    wide_m = length_m([e for e in chain if _is_fast(e) and e.getLaneNumber() >= 2])
    return wide_m >= max(LEAST_LENGTH_M, length_m(chain) / 2)


def _is_opposite(one: list[Edge], other: list[Edge]) -> bool:
    def ends(chain: list[Edge]) -> tuple[Any, Any]:
        return chain[0].getFromNode().getCoord(), chain[-1].getToNode().getCoord()

    (a, b), (c, d) = ends(one), ends(other)
    return math.dist(a, d) + math.dist(b, c) < 0.5 * length_m(one)


def find_ways(net: Any, through_edge: str | None = None) -> tuple[list[FoundWay], int]:
    """The longest freeway or that with the given edge, with its other direction if it has one;
    and how many more carriageways there are."""
    edges = _for_cars(net.getEdges())
    chains = sorted(_chains(edges), key=length_m, reverse=True)
    if not chains:
        fastest = max((edge.getSpeed() for edge in edges), default=0)
        raise NoFreeway(
            "it needs a road for cars of 80 km/h or more, and its fastest is "
            f"{3.6 * fastest:.0f} km/h"
        )
    freeways = [chain for chain in chains if _is_freeway(chain)]
    if not freeways:
        raise NoFreeway(
            f"it needs {LEAST_LENGTH_M:,} m of fast road with two lanes and no crossing. Its "
            f"longest is {length_m(chains[0]):,.0f} m, with up to "
            f"{max(e.getLaneNumber() for e in chains[0])}"
        )
    wanted = (c for c in freeways if through_edge in (None, *(edge.getID() for edge in c)))
    if not (first := next(wanted, None)):
        raise NoFreeway(f'none runs through the edge "{through_edge}"')
    chosen = [first, *[c for c in freeways if c is not first and _is_opposite(first, c)][:1]]
    taken = {edge for chain in chosen for edge in chain}
    return [FoundWay(chain, _ramps(chain, taken)) for chain in chosen], len(freeways) - len(chosen)


def _ramps(mainline: list[Edge], taken: set[Edge]) -> list[FoundRamp]:
    """A ramp reaches back, or on, for as long as it does not branch. `taken` gains its edges."""
    ramps = []
    for border, (before, after) in enumerate(pairwise(mainline), start=1):
        kinds: tuple[tuple[Literal["on", "off"], list[Edge]], ...] = (
            ("off", _after(before)),
            ("on", _before(after)),
        )
        for kind, noses in kinds:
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
