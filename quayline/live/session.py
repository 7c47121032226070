"""All that makes a run live, as the hooks of its federation."""

import logging
import os
import threading
import time
from dataclasses import replace
from pathlib import Path

import msgspec

from agents.traffic.settings import ScriptSettings
from broker.agent_group import Links
from broker.errors import InputError, RoleFailure
from broker.federation import RunHooks
from broker.journal import Record
from broker.options import option, option_with
from broker.remote.links import RemoteLinks, RemoteTerms
from broker.wire import Message
from broker.wiring import OPERATOR, Member
from quayline.live import Live
from quayline.live.keys import resolve_address
from quayline.live.outside import Outside
from quayline.live.pacer import Pacer, check_pace
from quayline.live.page_state import PageState
from quayline.live.server import OperatorApi, WatchServer
from quayline.results.folders import replace_file
from quayline.results.result import REPORT_FILE
from scenarios.assemble import assemble
from scenarios.disruptions import message_of, with_action
from scenarios.files import SCENARIO_FILE
from scenarios.formats.convert import Key
from scenarios.resolved import ResolvedScenario, with_changes
from scenarios.roles import DECLARED_ROLES
from scenarios.schema import MEASURE_ACTIONS, Action
from sumo_net.scripts.connections import ADDRESS_FILE, listen_at

_BEHIND_S, _TELL_EVERY_S = 1, 10
_AWAITED = [name for name, role in DECLARED_ROLES.items() if role.is_awaited]
_log = logging.getLogger(__name__)


class Session(RunHooks):
    """Checks the live options, and opens the run to the outside unless that is `lent` to it.

    Attributes:
        resolved: The scenario, which gains the operator's actions as they are played.
        pending: The actions that have yet to be.
        report: The report, once it has been written.
    """

    def __init__(
        self,
        resolved: ResolvedScenario,
        live: Live,
        needs_controllers: bool,
        gui: bool = False,
        lent: Outside | None = None,
    ) -> None:
        check_pace(live.pace)
        self.script, self._gui = live_script(resolved, live), gui
        if (live.listen or live.keys) and not (resolved.remote_roles or self.script):
            raise InputError(
                f"{option_with('listen')} and {option_with('keys')} are for a remote role. "
                f"Add one, as in {option_with('use', {'freeway': 'remote'})}."
            )
        self.resolved, self._live, self._told_at = resolved, live, -float("inf")
        self.pacer, self._is_lent = Pacer(live.pace, self._on_behind), bool(lent)
        self.outside = lent
        if needs_controllers and resolved.remote_roles and not lent:
            self.outside = Outside([resolved], live)
        self.page_state, self.has_begun = PageState(resolved), False
        self.pending: list[Action] = []
        self.report: Path | None = None
        self._server: WatchServer | None = None
        self._has_new_measure = False
        self._remote_agents: RemoteLinks | None = None
        self._is_closed = threading.Event()

    @property
    def line(self) -> str:
        """The agents' way to the gateway, if there is one."""
        return self.outside.gateway.line if self.outside else ""

    def begin(self, folder: Path, links: Links, past_ms: int = -1) -> Links:
        """Open the run to the outside. It goes on from a checkpoint at `past_ms`, if it has one."""
        s, self.folder = self.resolved.scenario, folder
        if self.outside:
            self.outside.serve(self.resolved, lambda: self.pacer.pace)
            if not self._is_lent:
                self.outside.open(folder)
        if s.remote_agents:
            rules = self.resolved.outside_rules
            terms = {r: RemoteTerms(rules[r].deadline_s, r in _AWAITED) for r in s.remote_agents}
            links = self._remote_agents = RemoteLinks(
                links,
                terms,
                line=self.line,
                timeout_s=s.run.step_timeout_s,
                recorded=self.resolved.agents_record,
                past_ms=past_ms,
            )
        if self.script and not self.script.rules.script:
            announce_port(folder, self.script.address, self._is_closed)
        self.links = links
        if self._live.watch:
            self._server = WatchServer(OperatorApi(self))
            _log.warning("Watch it at %s", self._server.url)
        return links

    @property
    def awaited(self) -> list[str]:
        """The remote roles that nobody holds."""
        return self.outside.awaited if self.outside else []

    def wait(self, last_ms: int, next_ms: int) -> tuple[int, list[Message]]:
        while not (self.has_begun or self._is_lent) and self.awaited:
            time.sleep(0.02)
        if not (self.has_begun or self._is_lent) and self.outside:
            _log.info("Connected. The run begins.")
        self.has_begun = True
        return self.pacer.wait(last_ms, next_ms, last_ms < self.resolved.scenario.start_ms)

    def _on_behind(self, lag_s: float) -> None:
        if lag_s > _BEHIND_S and time.monotonic() > self._told_at + _TELL_EVERY_S:
            self._told_at = time.monotonic()
            text = "This machine cannot keep up with pace %g: the run is %.1f s behind."
            _log.warning(text, self.pacer.pace, lag_s)

    def changed_members(self) -> list[Member]:
        if self.script and self.script.pace != self.pacer.pace:
            self.script = msgspec.structs.replace(self.script, pace=self.pacer.pace)
        elif not self._has_new_measure:
            return []

        def fail(key: Key, problem: str) -> None:
            raise RoleFailure(OPERATOR, f"a measure does not fit those before it: {problem}")

        self._has_new_measure = False
        self.resolved = with_changes(self.resolved, self.resolved.scenario, fail)
        s = self.resolved.scenario
        members = assemble(self.resolved, self._gui, self.script).members
        return [m for m in members if m.role not in (*s.agents, *s.remote_agents)]

    def notes(self) -> list[Message]:
        notes = self.pacer.notes()
        if self._remote_agents:
            notes += self._remote_agents.take_notes()
        return notes + (self.outside.notes() if self.outside else [])

    def hear(self, record: Record) -> None:
        if self._server:
            self.page_state.hear(record)

    def act(self, action: Action, what: str) -> None:
        """Play an operator's action at the next instant, and write it into the scenario then."""

        def deed(at_ms: int) -> Message:
            s, path = self.resolved.scenario, self.folder / SCENARIO_FILE
            timed = msgspec.structs.replace(action, at_s=max(1, (at_ms - s.start_ms) // 1000))
            replace_file(path, with_action(path, timed))
            acted = msgspec.structs.replace(s, actions=(*s.actions, timed))
            self.resolved = replace(self.resolved, scenario=acted)
            self.pending = self.pending[1:]
            self._has_new_measure |= isinstance(timed, MEASURE_ACTIONS)
            return message_of(timed, s, self.resolved.corridor)

        self.pending = [*self.pending, action]
        self.pacer.act(what, deed)

    def dismiss(self, status: str) -> None:
        """Tell the controllers and the page that the run is over."""
        self.page_state.status = status
        if status != "complete":
            self.pacer.keep_pending()
        if self.outside and not self._is_lent:
            self.outside.close(status)
        self.outside = None

    def show_report(self) -> None:
        """Let the page link to the run's report, which has now been written."""
        self.report = self.folder / REPORT_FILE

    def close(self) -> None:
        self._is_closed.set()
        self.dismiss(self.page_state.status or "failed")
        if self._server:
            self._server.close()


def live_script(resolved: ResolvedScenario, live: Live) -> ScriptSettings | None:
    """Return the settings of a script that really runs. Any remote role gets `listen` first."""
    if not (script := resolved.script) or script.recorded is not None:
        return None
    script = msgspec.structs.replace(script, pace=live.pace)
    if resolved.remote_roles:
        return script
    if live.keys:
        raise InputError(f"TraCI has no keys. Leave out {option('keys')}.")
    if not live.listen:
        return script
    given = option_with("listen", live.listen)
    address, is_loopback = resolve_address(option("listen"), live.listen)
    if not is_loopback:
        raise InputError(
            f"{given} is beyond loopback, but TraCI has no keys to keep strangers out. "
            "Listen on 127.0.0.1, and reach it from another machine through an SSH tunnel."
        )
    try:
        listen_at(address).close()
    except OSError as error:
        raise InputError(
            f"{given}: {os.strerror(error.errno or 0)}. Give another address."
        ) from None
    return msgspec.structs.replace(script, address=address)


def announce_port(folder: Path, address: str, is_closed: threading.Event) -> None:
    (path := folder / "traffic" / ADDRESS_FILE).unlink(missing_ok=True)

    def watch() -> None:
        while not is_closed.wait(0.02):
            try:
                port = int(path.read_text())
            except (OSError, ValueError):
                continue
            text = "Waiting for a TraCI client at %s:%d. Connect with traci.init(%d)."
            _log.warning(text, address.rpartition(":")[0], port, port)
            return

    threading.Thread(target=watch, daemon=True).start()
