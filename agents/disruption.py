"""How a kind of disruption is declared: once, as a tagged subclass of `Disruption`.

The class goes into a role's folder, in any file with "disruption" in its name. Its fields are the
keys of a scenario's [[disruptions]], whose times are hours from the start of the run.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar, TypedDict

from msgspec import Meta, Struct

from agents.keys import Hours, Moment
from agents.messages import DisruptionEnd
from agents.outages import Outage, Outages
from agents.terminal_rules import Quay
from broker.errors import suggest
from broker.wire import Message
from sumo_net.corridor import Carriageway


@dataclass(frozen=True, kw_only=True)
class DisruptedSite:
    """What a disruption may know of its scenario."""

    seed: int
    start_h: float  # on the run's clock, which counts from midnight
    duration_h: float
    roles: tuple[str, ...]
    quays: dict[str, Quay]
    ways: dict[str, Carriageway]
    bay: str | None  # the simulated port's name in the region's network
    ports: list[str]  # the others' names, and the bay's
    has_sumocfg: bool = False  # in place of `ways`

    def clock_h(self, run_h: float) -> float:
        return self.start_h + run_h

    def quays_named(self, names: str | tuple[str, ...]) -> list[str]:
        if names == "*":
            return list(self.quays)
        return [names] if isinstance(names, str) else list(dict.fromkeys(names))


class Timing(TypedDict):
    """The fields with which a message of an outage says when it is on, on the run's clock."""

    until_h: float  # the true end, or a first estimate
    from_h: float | None  # if it is announced ahead
    disruption: int  # its number, if its end will be revised


def unknown(name: str, names: Collection[str], what: str) -> Iterator[str]:
    """Yield the fault of a name that is not among these, with the likeliest one."""
    if name not in names:
        yield f'there is no {what} "{name}". {suggest(name, names)}'


class Disruption(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """The base of every kind. A kind overrides `messages`, and `faults` if it names anything."""

    needs: ClassVar[str] = "terminal"  # the role that it acts on, beside `events`, which plays it
    named_by: ClassVar[str] = ""  # the key that says where it is

    from_h: Moment
    """When it begins."""
    to_h: Moment
    """When it ends."""

    @property
    def added_calls_per_week(self) -> float:
        return 0

    def lacks(self, site: DisruptedSite) -> str | None:
        """Say what the scenario must have before this kind can act at all, if anything."""
        return None if site.quays else "it disrupts a port, and there is none. Add [[quays]]."

    def faults(self, site: DisruptedSite) -> Iterator[str]:
        """Yield what is wrong with this entry, each with how to fix it."""
        yield from ()

    def messages(self, site: DisruptedSite, when: Timing) -> Iterator[Message]:
        raise NotImplementedError(f"{type(self).__name__} must override messages()")

    def announcements(self, site: DisruptedSite, number: int) -> Iterator[tuple[float, Message]]:
        """Yield each message with the hour at which it is sent. `number` is the entry's, from 1."""
        for message in self.true_messages(site):
            yield site.clock_h(self.from_h), message

    def true_messages(self, site: DisruptedSite) -> Iterator[Message]:
        """Yield the messages as they would be if sent at its start, with its true end."""
        when = Timing(until_h=site.clock_h(self.to_h), from_h=None, disruption=0)
        return self.messages(site, when)

    def outages(self, site: DisruptedSite) -> list[Outage]:
        """Return what it puts out of action, for the projection. The terminal reads the same."""
        outages = Outages()
        for message in self.true_messages(site):
            outages.hear(message, site.clock_h(self.from_h))
        return outages.known

    def in_words(self) -> str:
        """Say what and where it is, as in "Crane failure: East and West"."""
        what = str(self.__struct_config__.tag).replace("_", " ").capitalize()
        place = getattr(self, self.named_by, None)
        if place in (None, "*"):
            return what
        *others, last = place if isinstance(place, tuple) else (place,)
        return f"{what}: {', '.join(others)} and {last}" if others else f"{what}: {last}"


class PortOutage(Disruption, frozen=True, kw_only=True):
    """The base of the outages in a port, which also say when planners learn of them."""

    notice_h: Hours = 0
    """It is known so long before it begins."""
    end_notice_h: Hours | None = None
    """Its end is known so long before it comes. By default, as soon as the outage is known."""
    expected_h: Annotated[float, Meta(ge=1, le=100_000)] = 24
    """Until then, planners expect it to last this long, and as long again whenever half is left."""

    def announcements(self, site: DisruptedSite, number: int) -> Iterator[tuple[float, Message]]:
        known_h, end_h = self.from_h - self.notice_h, site.clock_h(self.to_h)
        from_h = site.clock_h(self.from_h) if self.notice_h else None
        when = Timing(until_h=end_h, from_h=from_h, disruption=0)
        if self.end_notice_h is not None and self.to_h - self.end_notice_h > max(0, known_h):
            estimate_h = site.clock_h(max(0, self.from_h) + self.expected_h)
            when = Timing(until_h=estimate_h, from_h=from_h, disruption=number)
            told_h = site.clock_h(self.to_h - self.end_notice_h)
            last_h = min(told_h, site.clock_h(site.duration_h))
            while (at_h := estimate_h - self.expected_h / 2) < last_h:
                estimate_h += self.expected_h
                yield at_h, DisruptionEnd(number, estimate_h)
            yield told_h, DisruptionEnd(number, end_h, is_final=True)
        for message in self.messages(site, when):
            yield site.clock_h(known_h), message
