"""The kinds of disruption on the freeway."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

from msgspec import Meta

from agents import messages as m
from agents.disruption import DisruptedSite, Disruption, Timing, unknown
from agents.keys import KeyUnit, Name
from broker.units import S_PER_H
from broker.wire import Message
from sumo_net.detector_faults import Fault

Post = Annotated[float, Meta(ge=-10_000, le=10_000), KeyUnit("miles or km")]
Lane = Annotated[int, Meta(ge=1, le=8)]


class RoadIncident(Disruption, frozen=True):
    """The base of the disruptions on the road, which nobody learns of ahead."""

    needs: ClassVar[str] = "traffic"

    def lacks(self, site: DisruptedSite) -> str | None:
        return None


class LaneBlockageEntry(RoadIncident, frozen=True, tag="lane_blockage"):
    """Lanes are blocked at one place."""

    named_by: ClassVar[str] = "direction"

    direction: Name
    """The carriageway."""
    post: Post
    """The place, in the corridor's own unit."""
    lanes: Annotated[tuple[Lane, ...], Meta(min_length=1)]
    """A list of through lanes, counted from the driver's left from 1, also in left-hand traffic."""

    def lacks(self, site: DisruptedSite) -> str | None:
        fix = "Import the network with quayline corridor, or stop a vehicle from your script."
        return f"it needs a corridor's posts and lanes. {fix}" if site.has_sumocfg else None

    def faults(self, site: DisruptedSite) -> Iterator[str]:
        if not (way := site.ways.get(self.direction)):
            yield from unknown(self.direction, site.ways, "direction")
        elif not 100 <= round(at_m := way.position_m(self.post), 3) <= way.length_m:
            ends = f"{way.post(100):.2f} to {way.post(way.length_m):g}"
            yield f"post is {self.post:g}, but must be from {ends}."
        else:
            most = way.section_at(at_m).lanes
            if max(self.lanes) > most or len(set(self.lanes)) < len(self.lanes):
                yield f"the road has lanes 1 to {most} there. Name each at most once."

    def messages(self, site: DisruptedSite, when: Timing) -> Iterator[Message]:
        at_m = site.ways[self.direction].position_m(self.post)
        yield m.LaneBlockage(self.direction, at_m, self.lanes, S_PER_H * when["until_h"])


class DetectorFaultEntry(RoadIncident, frozen=True, tag="detector_fault"):
    """A loop detector fails."""

    named_by: ClassVar[str] = "detector"

    detector: Name | int
    """A station, or a metered ramp for the loops at its merge. With `traffic.sumocfg`, the ID of a
    loop, a lane-area detector or an entry-exit detector."""
    fault: Fault
    """A dead one reports zeros, and a stuck one repeats its last reading. Each value of a noisy one
    is off by 25%, as a standard deviation. A chattering one counts each vehicle two to four times,
    and misses up to half of the occupancy."""

    def faults(self, site: DisruptedSite) -> Iterator[str]:
        if site.has_sumocfg:  # its files are read only when it is about to run
            return iter(())
        names = [station.name for way in site.ways.values() for station in way.stations]
        names += [ramp.name for way in site.ways.values() for ramp in way.ramps if ramp.metered]
        return unknown(str(self.detector), names, "station or metered ramp")

    def messages(self, site: DisruptedSite, when: Timing) -> Iterator[Message]:
        yield m.DetectorFault(str(self.detector), self.fault, S_PER_H * when["until_h"])


class MeterFaultEntry(RoadIncident, frozen=True, tag="meter_fault"):
    """A ramp meter sticks. Neither the controller nor the queue override can move it."""

    named_by: ClassVar[str] = "ramp"

    ramp: Name
    """A metered ramp."""
    rate_vph: Annotated[float, Meta(ge=0, le=10_000)] | None = None
    """The rate at which it sticks, where 0 is a steady red. By default it is the one that Quayline
    last gave the meter."""

    def lacks(self, site: DisruptedSite) -> str | None:
        fix = "Import the network with quayline corridor."
        return f"it needs a corridor's meters. {fix}" if site.has_sumocfg else None

    def faults(self, site: DisruptedSite) -> Iterator[str]:
        names = [ramp.name for way in site.ways.values() for ramp in way.ramps if ramp.metered]
        return unknown(self.ramp, names, "metered ramp")

    def messages(self, site: DisruptedSite, when: Timing) -> Iterator[Message]:
        yield m.MeterFault(self.ramp, self.rate_vph, S_PER_H * when["until_h"])
