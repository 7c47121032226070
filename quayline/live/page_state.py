"""What the operator's page shows, of a live run or of a stored one.

The run leaves references to its journal's records here, and the page's thread decodes them.
"""

import copy
import math
from bisect import bisect_right
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from agents import messages as m
from agents.outages import Outages
from broker.errors import InputError
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader, Notes, Record, Round, Tallies
from broker.options import shell_word
from broker.remote.rules import Exchange
from broker.units import S_PER_H
from broker.wire import Envelope, Message
from quayline.live import orders
from quayline.results.formatting import amount, displayed
from quayline.results.kpis import declared_kpis, shown_kpis
from quayline.results.result import REPORT_FILE
from quayline.results.summary import add_up, display_of
from scenarios.disruptions import as_disruption
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Scenario
from sumo_net.corridor import KM_PER_MILE, cut_into_segments

M = TypeVar("M", bound=Message)
_LASTING = ("QuayClosure", "DisruptionEnd", "LaneBlockage", "Override")
_SHOWN = ("TerminalState", "FleetState", "RoadState", "DetectorReadings")
_MOST_STILLS = 1000
_LEAST_BYTES_APART = 32_768


class PageState:
    def __init__(self, resolved: ResolvedScenario) -> None:
        self._resolved, self.status = resolved, ""
        self._declared = declared_kpis(resolved.own_agents)
        self._latest: dict[str, Envelope] = {}
        self._lasting: list[Envelope] = []
        self._tallies: Tallies | None = None
        self._exchanges: dict[str, Exchange] = {}
        self._misses = Counter[str]()

    def copy(self) -> "PageState":
        other = copy.copy(self)
        other._latest, other._lasting = dict(self._latest), list(self._lasting)
        other._exchanges, other._misses = dict(self._exchanges), self._misses.copy()
        return other

    def hear(self, record: Record) -> None:
        if isinstance(record, Round):
            for said in record.messages:
                if said.kind in _SHOWN:
                    self._latest[said.kind] = said
                elif said.kind in _LASTING:
                    self._lasting.append(said)
        elif isinstance(record, Notes):
            for note in (note for note in record.notes if note.kind == Exchange.__name__):
                exchange = _read(note, Exchange)
                self._exchanges[exchange.role] = exchange
                if exchange.outcome not in ("answered", "lost"):
                    self._misses[exchange.role] += 1
        else:
            self._tallies = record

    @staticmethod
    def troubles(record: Record) -> dict[str, float]:
        """Measure how bad things are in a record, so that the playback can go to the worst."""
        sent = {own.kind: own for own in record.messages} if isinstance(record, Round) else {}

        def read(kind: type[M]) -> M | None:
            return _read(sent[kind.__name__], kind) if kind.__name__ in sent else None

        bay, road = read(m.TerminalState), read(m.RoadState)
        readings, found = read(m.DetectorReadings), dict[str, float]()
        if bay:
            found["Most vessels waiting"] = len(bay.anchored)
            found["Fullest yard"] = max((quay.yard_fill for quay in bay.quays.values()), default=0)
            found["Longest gate queue"] = max((q.gate_queue for q in bay.quays.values()), default=0)
        if road:
            found["Most vehicles on the freeway"] = sum(
                sum(w.vehicles) for w in road.directions.values()
            )
        if readings and readings.ramps:
            found["Longest ramp queue"] = max(ramp.queue_veh for ramp in readings.ramps.values())
        return found

    def layout(self) -> dict[str, Any]:
        s, corridor = self._resolved.scenario, self._resolved.corridor
        quays = s.quays if "terminal" in s.active_roles else ()
        in_miles = bool(corridor and corridor.post_unit == "mile")
        ways = corridor.carriageways if corridor and "traffic" in s.active_roles else ()
        return orders.offers(self._resolved) | {
            "title": s.title or self._resolved.name,
            "start_s": s.start_ms / 1000,
            "end_s": s.end_ms / 1000,
            "start_date": s.start_date,
            "roles": dict.fromkeys(s.active_roles, "")
            | dict.fromkeys(s.remote_agents, "remote")
            | self._resolved.strategy_names(),
            "unit": {
                "speed": "mph" if in_miles else "km/h",
                "post": "mile" if in_miles else "km",
                "kph": KM_PER_MILE if in_miles else 1,
            },
            "disruptions": _disruptions(s),
            "quays": [{"name": q.name, "length_m": q.length_m} for q in quays],
            "ways": [
                {
                    "name": way.name,
                    "length_m": way.length_m,
                    "first_post": way.first_post,
                    "posts_per_m": way.posts_per_m,
                    "segments": [
                        (x.from_m, x.to_m, x.through_lanes, x.speed_kph)
                        for x in cut_into_segments(way)
                    ],
                    "meters": {ramp.name: ramp.at_m for ramp in way.ramps if ramp.metered},
                    "signs": {sign.name: sign.at_m for sign in way.signs},
                }
                for way in ways
            ],
        }

    def _last(self, kind: type[M]) -> M | None:
        said = self._latest.get(kind.__name__)
        return _read(said, kind) if said else None

    def _all(self, kind: type[M]) -> list[M]:
        return [_read(said, kind) for said in self._lasting[:] if said.kind == kind.__name__]

    def scene(self, now_s: float) -> dict[str, Any]:
        with displayed(display_of(self._resolved.scenario)):
            return self._scene(now_s)

    def _scene(self, now_s: float) -> dict[str, Any]:
        kpis, _, _ = add_up(self._tallies, self._declared)
        declared = [kpi for own in self._declared.values() for kpi in own]
        readings = self._last(m.DetectorReadings)
        overrides = {(o.device, o.name): o for o in self._all(m.Override)}.values()
        outages = Outages()
        for news in (*self._all(m.QuayClosure), *self._all(m.DisruptionEnd)):
            outages.hear(news, now_s / S_PER_H)
        return {
            "figures": [
                (kpi.label, amount(kpis[kpi.name], kpi.unit))
                for kpi in shown_kpis(kpis, declared, "live")
            ],
            "backlog": amount(kpis["backlog_usd"], "$") if "backlog_usd" in kpis else None,
            "terminal": self._last(m.TerminalState),
            "fleet": self._last(m.FleetState),
            "road": self._last(m.RoadState),
            "ramps": readings.ramps if readings else {},
            "limits": readings.limits_kph if readings else {},
            "closures": [c for c in outages.closures if c.from_h <= now_s / S_PER_H < c.to_h],
            "blockages": [b for b in self._all(m.LaneBlockage) if b.until_s > now_s],
            "overrides": [o for o in overrides if o.until_s > now_s],
            "controllers": {
                role: {"mode": e.mode, "latency_ms": e.latency_ms, "misses": self._misses[role]}
                for role, e in list(self._exchanges.items())
            },
        }


def _disruptions(s: Scenario) -> list[dict[str, Any]]:
    """Return those of the scenario and of the operator, with their times on the run's clock."""
    entries = [*s.disruptions, *filter(None, map(as_disruption, s.actions))]
    return [
        {
            "from_s": s.clock_ms(entry.from_h) / 1000,
            "to_s": s.clock_ms(entry.to_h) / 1000,
            "what": entry.in_words(),
        }
        for entry in sorted(entries, key=lambda entry: (entry.from_h, entry.to_h))
        if entry.from_h < s.duration_h
    ]


def _read(said: Envelope, kind: type[M]) -> M:
    return msgspec.msgpack.decode(said.body, type=kind)


class _Still(NamedTuple):
    """The page's state after the journal's records up to an offset, and the last one's time."""

    time_ms: int
    offset: int
    state: PageState


class Playback:
    """Reads the journal once, and keeps stills from which any moment is a short read away.

    Attributes:
        damage: Why the journal ends early, if it does.
        report: The run's report, which may be missing.
    """

    def __init__(self, folder: Path, resolved: ResolvedScenario, at_h: float = 0) -> None:
        self._folder, self._scenario, self._resolved = folder, resolved.scenario, resolved
        self._opens_s = resolved.scenario.clock_ms(at_h) / 1000
        self.report: Path | None = folder / REPORT_FILE
        self._worst: dict[str, tuple[float, float]] = {}  # each trouble's most, and when that was
        self._journal = folder / JOURNAL_FILE
        state, reader = PageState(resolved), JournalReader(self._journal)
        self._stills = [_Still(-1, 0, state.copy())]
        apart = max(_LEAST_BYTES_APART, self._journal.stat().st_size // _MOST_STILLS)
        for record in reader:
            state.hear(record)
            for what, size in state.troubles(record).items():
                if size > self._worst.get(what, (0, 0))[0]:
                    self._worst[what] = (size, record.time_ms / 1000)
            if reader.offset - self._stills[-1].offset >= apart:
                self._stills.append(_Still(record.time_ms, reader.offset, state.copy()))
        if reader.time_ms is None:
            raise InputError(f"{self._journal} is empty: the run ended before its first step.")
        self.damage, self._last_s = reader.damage, reader.time_ms / 1000

    def layout(self) -> bytes:
        layout = self._stills[0].state.layout()
        recording = {
            "last_s": self._last_s,
            "opens_s": self._opens_s,
            "disruptions": layout["disruptions"],
            "worst": {what: math.ceil(at_s) for what, (_, at_s) in self._worst.items()},
            "report": self.report and self.report.is_file() and str(self.report),
        }
        return msgspec.json.encode(layout | {"recording": recording})

    def state(self, at_s: float | None = None) -> bytes:
        """Return what the page shows at a time on the run's clock. The default is the start."""
        now_s = int(min(max(at_s or 0, self._scenario.start_ms / 1000), self._last_s))
        after = bisect_right(self._stills, 1000 * now_s, key=lambda still: still.time_ms)
        still = self._stills[after - 1]
        state = still.state.copy()
        for record in JournalReader(self._journal, from_offset=still.offset):
            if record.time_ms > 1000 * now_s:
                break
            state.hear(record)
        standing = orders.standing(self._resolved, self._scenario, now_s)
        return msgspec.json.encode(
            state.scene(now_s) | standing | {"time_s": now_s, "fork": self._fork(now_s)}
        )

    def _fork(self, now_s: int) -> str | None:
        """Return the command that forks the run at this time, or None at the run's end."""
        if 1000 * now_s >= self._scenario.end_ms:
            return None
        at_h = round((now_s - self._scenario.start_ms / 1000) / S_PER_H, 5)
        return f"quayline resume {shell_word(self._folder)} --at-h {at_h:.10g}"

    def do(self, order: object) -> None:
        raise InputError("This is a recording, which cannot be changed. Fork the run to change it.")
