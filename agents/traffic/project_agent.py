"""Plays `traffic` on a user's own SUMO project, which a script drives as it would plain SUMO.

The script sets the time. Its episodes follow one another on the run's clock, and the agent steps
whenever one has reported on a period. With no port, the run ends when the script does.
"""

import base64
import logging
import math
from collections import Counter
from pathlib import Path

import msgspec

from agents import messages as m
from agents.followers import with_followers
from agents.traffic.episodes import Feed
from agents.traffic.project_host import ProjectHost
from agents.traffic.project_trips import ProjectTrips
from agents.traffic.script_process import ROLE
from agents.traffic.settings import ProjectSettings, ScriptRecord
from broker.agent import Adopting, Context, Turn
from broker.errors import StepError
from broker.federation import RunEnds
from broker.options import option_with
from broker.remote.rules import Exchange, Remark
from broker.units import S_PER_H
from broker.wire import Ledger, Tally
from sumo_net import project
from sumo_net.emissions import emitted_mg_s
from sumo_net.importing.own_files import BadFile
from sumo_net.programs import SumoError
from sumo_net.scripts.line import Report, Totals

_MG_PER_T = 1e9
_COUNTS = ("initial", "entered", "left", "held", "teleports", "collisions")
_log = logging.getLogger("quayline.traffic")


class ProjectAgent(Adopting):
    reads = (m.TruckTrips,)
    writes = (m.NetworkState, m.Episode, m.TripsEnded, m.TravelTimes)
    settings_type = ProjectSettings
    settings: ProjectSettings

    def __init__(self, settings: ProjectSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._remarks, self._remarked = list[str](), set[str]()
        self._trips = ProjectTrips(settings.routes)
        self._feed: Feed | None = None
        self._report: Report | None = None  # that is due at `_due_ms`
        self._due_ms = self._episode_from_ms = context.start_ms
        self._totals = Totals()  # of this episode, at its last report
        self._episode_co2_t, self._unknown_classes = 0.0, set[str]()
        self._commands = b""  # that have yet to be journalled
        self._episodes: list[m.Episode] = []
        self._last_expected = 0  # the vehicles on the road or still to come, at the last one's end
        self._is_over = False
        self._counts = Counter[str]()
        self._spent_veh_h = self._delay_veh_h = self._longest_queue_veh = 0.0
        self._host = ProjectHost(settings, context, self._remark)

    def _remark(self, text: str) -> None:
        """Tell the user at once, and once. The host's threads call this too."""
        is_baseline = self.settings.played_from and not self.settings.script
        if not is_baseline and text not in self._remarked:
            self._remarked.add(text)
            self._remarks.append(text)
            _log.warning("Note: %s", text)

    def step(self, turn: Turn) -> None:
        for message in turn.heard(m.TruckTrips):
            self._trips.announce(with_followers(message))
        is_due = self._due_ms <= turn.time_ms
        if turn.time_ms == self.context.end_ms and not self._is_over:
            self._let_finish(turn)
        while not self._is_over and self._due_ms <= turn.time_ms:
            self._pass_on(turn, share=1)
            self._fetch(turn)
        if self.settings.has_trucks and (is_due or turn.time_ms == self.context.end_ms):
            self._tell_trucks(turn)
        if is_due and self._due_ms > turn.time_ms:
            turn.wake_at(self._due_ms)
        while self._remarks:
            turn.notes.append(Remark(ROLE, self._remarks.pop(0)))

    def _fetch(self, turn: Turn) -> None:
        """Wait for the next report, of this episode or of the next."""
        if not self._feed:
            self._feed, self._totals = self._host.next_episode(), Totals()
            self._episode_from_ms, self._episode_co2_t = self._due_ms, 0.0
            if not self._feed:
                self._end(turn)
                return
            self._trips.free_s = self._feed.free_s or self._trips.free_s
        self._report = self._host.next_report(self._feed)
        if not self._report:
            self._feed.is_exact = False
            self._remark(
                "An episode broke off, as SUMO or the script's process died. Each such episode is "
                "measured up to its last whole period."
            )
            self._report = Report(vars(self._totals), is_last=True)
        elapsed_s = math.ceil(self._report.totals["elapsed_ms"] / 1000)
        self._due_ms = self._episode_from_ms + 1000 * elapsed_s

    def _pass_on(self, turn: Turn, share: float) -> None:
        """Take in the report that is due. Only `share` of its period lies within the run."""
        feed, report, self._report = self._feed, self._report, None
        if not (feed and feed.terms and report):
            return
        before, self._totals = self._totals, Totals(**report.totals)
        emitted_t = self._emitted_t(report)
        self._episode_co2_t += emitted_t[0]
        if share:
            self._count(turn, before, emitted_t, share)
            for number, elapsed_ms in report.arrivals:
                self._trips.arrive(number, (self._episode_from_ms + elapsed_ms) / 1000)
            self._trips.trip_s = report.trip_s or self._trips.trip_s
        self._commands += base64.b64decode(report.commands)
        if self.settings.script and (self._totals.elapsed_ms or report.is_last):
            turn.notes.append(self._exchange(feed, report))
        if report.is_last:
            self._episodes.append(self._episode(feed, report))
            turn.say(self._episodes[-1])
            self._trips.leave_sumo()
            self._feed, self._last_expected = None, self._totals.expected
        elif feed.terms.waits:
            takes_trucks = feed.terms.truck_type and turn.time_ms < self.context.end_ms
            until_s = turn.time_s + self.settings.traffic.period_s
            feed.answer(self._trips.send_into_sumo(turn.time_s, until_s) if takes_trucks else [])

    def _emitted_t(self, report: Report) -> tuple[float, float]:
        """Return the CO₂ and the NOx of a report's period."""
        co2_mg = nox_mg = 0.0
        for each_s, engines in report.engines:
            for engine in (own for own in engines if own[0] not in self._unknown_classes):
                try:
                    co2_mg_s, nox_mg_s = emitted_mg_s(*engine)
                except SumoError:
                    self._unknown_classes.add(engine[0])
                    self._remark(f"The emissions leave out vehicles of the class {engine[0]}.")
                    continue
                co2_mg += each_s * co2_mg_s
                nox_mg += each_s * nox_mg_s
        return co2_mg / _MG_PER_T, nox_mg / _MG_PER_T

    def _count(
        self, turn: Turn, before: Totals, emitted_t: tuple[float, float], share: float
    ) -> None:
        now = self._totals
        if share == 1:
            self._counts.update(
                {name: getattr(now, name) - getattr(before, name) for name in _COUNTS}
            )
        if not (length_s := (now.elapsed_ms - before.elapsed_ms) / 1000):
            return
        driving_veh_s = now.driving_veh_s - before.driving_veh_s
        waiting_veh_s = now.waiting_veh_s - before.waiting_veh_s
        delayed_veh_s = now.delayed_veh_s - before.delayed_veh_s + waiting_veh_s
        of_trucks_veh_s = now.trucks_delayed_veh_s - before.trucks_delayed_veh_s
        speed_kph = (
            3.6 * (now.driven_m - before.driven_m) / driving_veh_s if driving_veh_s else None
        )
        state = m.NetworkState(
            episode=len(self._episodes) + 1,
            interval_s=round(share * length_s, 3),
            vehicles=round(driving_veh_s / length_s, 3),
            waiting_to_enter=round(waiting_veh_s / length_s, 3),
            standing=round((now.standing_veh_s - before.standing_veh_s) / length_s, 3),
            delayed=round((delayed_veh_s - of_trucks_veh_s) / length_s, 3),
            speed_kph=speed_kph and round(speed_kph, 1),
            co2_t=share * emitted_t[0],
            nox_t=share * emitted_t[1],
        )
        turn.say(state)
        self._spent_veh_h += share * (driving_veh_s + waiting_veh_s) / S_PER_H
        self._delay_veh_h += share * delayed_veh_s / S_PER_H
        queue_veh = state.standing + state.waiting_to_enter
        self._longest_queue_veh = max(self._longest_queue_veh, queue_veh)

    def _exchange(self, feed: Feed, report: Report) -> Exchange:
        assert feed.terms
        record = ScriptRecord(
            changes=[(self._totals.elapsed_ms, self._commands)],
            options=feed.options if report.is_last else {},
            is_last=report.is_last,
            has_trucks=bool(feed.terms.truck_type),
            is_exact=feed.is_exact,
        )
        self._commands = b""
        return Exchange(
            role=ROLE,
            outcome="refused" if report.refusal else "answered",
            mode="remote",
            latency_ms=round(1000 * report.used_s, 3),
            deadline_ms=None,
            reason=report.refusal,
            decision=msgspec.msgpack.encode(record),
        )

    def _episode(self, feed: Feed, report: Report) -> m.Episode:
        totals, given = self._totals, feed.opening.options
        return m.Episode(
            number=len(self._episodes) + 1,
            seed=None if "random" in given else project.seed_of(given),
            begin_s=totals.begin_s,
            simulated_s=totals.elapsed_ms / 1000,
            spent_veh_h=round((totals.driving_veh_s + totals.waiting_veh_s) / S_PER_H, 4),
            delay_veh_h=round((totals.delayed_veh_s + totals.waiting_veh_s) / S_PER_H, 4),
            co2_t=round(self._episode_co2_t, 6),
            **{name: getattr(totals, name) for name in (*_COUNTS, "added", "removed", "discarded")},
            states_loaded=totals.states_loaded,
            standing_veh_h={e: round(s / S_PER_H, 4) for e, s in report.standing_veh_s.items()},
        )

    def _tell_trucks(self, turn: Turn) -> None:
        trips, period_s = self._trips, self.settings.traffic.period_s
        if self._is_over:
            self._due_ms = turn.time_ms + 1000 * period_s
        trips.trip_s = trips.trip_s or self._times_on_empty_roads()
        is_carried = self._feed and self._feed.terms and self._feed.terms.truck_type
        is_last = turn.time_ms == self.context.end_ms  # the trucks that SUMO held are still held
        if not (is_carried or is_last) and trips.send_without_sumo(turn.time_s, turn.time_s):
            self._remark(
                "The script does not simulate all of the run. Meanwhile each port truck takes the "
                "time last measured on its route, and neither delays others nor emits."
            )
        if is_last and (problem := trips.oddity(turn.time_s)):
            self._remark(problem)
        if ended_s := trips.take_ended(turn.time_s):
            turn.say(m.TripsEnded(ended_s))
        turn.say(trips.travel_times())

    def _times_on_empty_roads(self) -> list[float]:
        if self._trips.free_s or not self.settings.routes:
            return self._trips.free_s
        rules = self.settings.traffic
        path = Path(rules.sumocfg or "")
        try:
            networks = project.files_of(project.read_project(path), "net-file", path.parent)
            router = project.TruckRouter(networks[0] if networks else path)
            routes = [router.route(*ends) for ends in self.settings.routes]
        except BadFile as error:
            raise StepError(str(error)) from None
        return [router.free_s(route, rules.truck.top_speed_kph / 3.6) for route in routes]

    def _let_finish(self, turn: Turn) -> None:
        """At the run's end, take in the rest of the script's episodes, which count in no KPI."""
        self._host.close_port()
        share, report = 1.0, self._report
        if report and self._due_ms > turn.time_ms:
            from_ms = self._episode_from_ms + self._totals.elapsed_ms
            share = max(0, turn.time_ms - from_ms) / (self._due_ms - from_ms)
        while not self._is_over:
            if self._due_ms > turn.time_ms:
                self._remark(
                    "The script goes on past the run's end, duration_h. Its episodes are measured "
                    "whole, but the run's KPIs stop there."
                )
            self._pass_on(turn, share)
            self._fetch(turn)
            share = 1 if self._due_ms <= turn.time_ms else 0

    def _end(self, turn: Turn) -> None:
        """Judge a script that has ended, and end the run unless a port goes on."""
        self._is_over, failure = True, self._host.failure
        if self.settings.script and not failure:
            for text in _remarks_on(self._episodes):
                self._remark(text)
            failure = self._host.blame(why) if (why := self._why_unfair(turn)) else None
        if failure:
            turn.notes.append(RunEnds(failure.role, failure.cause, failure.detail))
        elif self.settings.is_open_ended:
            turn.notes.append(RunEnds())

    def _why_unfair(self, turn: Turn) -> str | None:
        """Say why a variant of a comparison cannot be held against the others, if it cannot."""
        assert self.settings.script
        if self.settings.script.rules.own_options or turn.time_ms == self.context.end_ms:
            return None
        if self._episodes and not self._last_expected and self.settings.is_open_ended:
            return None
        hours = math.floor(1e6 * (turn.time_s - self.context.start_s) / S_PER_H) / 1e6
        return (
            f"ended after {turn.time_s - self.context.start_s:g} s, and the other variants go on. "
            f"Let it go on, or shorten all with {option_with('set', {'duration_h': hours})}"
        )

    def tally(self, time_s: float) -> Tally:
        counts = self._counts
        kpis = {
            "freeway_tts_veh_h": self._spent_veh_h,
            "network_delay_veh_h": self._delay_veh_h,
            "longest_queue_veh": self._longest_queue_veh,
        }
        ledger = {"vehicles": Ledger(*(counts[name] for name in Ledger.__struct_fields__))}
        if self.settings.has_trucks:
            ledger["trucks"] = Ledger(held=self._trips.held)
        return Tally(kpis, ledger, {name: counts[name] for name in ("teleports", "collisions")})

    def close(self) -> None:
        self._host.close()


def _remarks_on(episodes: list[m.Episode]) -> list[str]:
    """Point to what makes a script's time spent hard to hold against its baseline's."""
    added, removed, discarded, loads = (
        sum(getattr(own, name) for own in episodes)
        for name in ("added", "removed", "discarded", "states_loaded")
    )
    remarks = {
        "The script took no step, so there is no episode to measure.": not episodes,
        f"Vehicles that the script added: {added:,}. The baseline gets them too.": added,
        f"Vehicles that the script removed: {removed:,}. Their time stops counting there, and the "
        "baseline keeps them, which flatters the script.": removed,
        f"Vehicles that were dropped before they could enter: {discarded:,}. Their wait stops "
        "counting there.": discarded,
        f"States that the script loaded: {loads:,}. Time that is simulated again counts again, in "
        "the baseline too.": loads,
    }
    return [text for text, applies in remarks.items() if applies]
