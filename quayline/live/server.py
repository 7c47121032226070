"""Serves the operator's page and its actions on loopback. All but its own files need the token."""

import hmac
import math
import secrets
import threading
import time
from collections import deque
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import parse_qs

import msgspec

from broker.agent_group import Links
from broker.errors import InputError
from quayline.live import orders
from quayline.live.pacer import Pacer, check_pace
from quayline.live.page_state import PageState, Playback
from quayline.results.formatting import clock
from scenarios.formats.convert import MAX_ENTRIES
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Action

_FRESH_S = 0.2  # however many pages ask, the picture is made no more often
_DOUBLE_CLICK_S = 1
_LAST_LOOK_S = 3
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # The report opens as a copy in the browser, under this policy, and has its styles inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_MOST_BYTES, _MOST_CONNECTIONS = 4096, 64


class LiveRun(Protocol):
    """What the operator's page needs of the run that it shows."""

    resolved: ResolvedScenario
    pacer: Pacer
    page_state: PageState
    links: Links
    has_begun: bool
    pending: list[Action]
    report: Path | None

    @property
    def awaited(self) -> list[str]:
        """The remote roles whose controllers have yet to connect."""

    def act(self, action: Action, what: str) -> None:
        """Play an operator's action at the next instant. `what` describes it for the log."""


class OperatorApi:
    def __init__(self, session: LiveRun) -> None:
        self._session, self._lock = session, threading.Lock()
        self._log = deque[tuple[str, str]](maxlen=30)
        self._state, self._made_at, self._actions = b"", 0.0, len(session.resolved.scenario.actions)
        self._last: tuple[Action | None, float] = (None, 0.0)  # with the wall time of its arrival

    @property
    def report(self) -> Path | None:
        return self._session.report

    def layout(self) -> bytes:
        return msgspec.json.encode(self._session.page_state.layout())

    def state(self, at_s: float | None = None) -> bytes:
        """Return the run's state as JSON. A live run shows its present, whatever time is asked."""
        with self._lock:
            if time.monotonic() > self._made_at + _FRESH_S:
                self._state, self._made_at = msgspec.json.encode(self._gather()), time.monotonic()
            return self._state

    def _now_s(self) -> float:
        return max(self._session.pacer.now_ms(), self._session.resolved.scenario.start_ms) / 1000

    def _gather(self) -> dict[str, Any]:
        session, pacer, now_s = self._session, self._session.pacer, self._now_s()
        status = "paused" if pacer.is_paused else "running"
        status = status if session.has_begun else "waiting" if session.awaited else "starting"
        resolved = session.resolved
        ordered = orders.with_pending(resolved.scenario, session.pending, now_s)
        standing = orders.standing(resolved, ordered, max(now_s, ordered.start_ms / 1000 + 1))
        return (
            session.page_state.scene(now_s)
            | standing
            | {
                "report": self.report and self.report.is_file() and str(self.report),
                "is_written": bool(self.report),
                "status": session.page_state.status or status,
                "time_s": now_s,
                "pace": pacer.pace,
                "lag_ms": pacer.lag_ms,
                "awaited": session.awaited,
                "answer_s": dict(session.links.answer_s),
                "busy_s": {
                    r: time.monotonic() - at for r, at in dict(session.links.asked_at).items()
                },
                "log": list(self._log),
            }
        )

    def do(self, order: object) -> None:
        """Carry out an operator's action. Raises `InputError` if it is invalid."""
        if not isinstance(order, dict):
            raise InputError("An action is a JSON object with a kind.")
        if self._session.page_state.status:
            raise InputError("The run is over.")
        with self._lock:
            what = self._steer(order) or self._act(order)
            self._log.appendleft((clock(self._now_s(), seconds=True), what))
            self._made_at = 0

    def _steer(self, order: dict[str, Any]) -> str | None:
        pacer = self._session.pacer
        match order:
            case {"kind": "pause"}:
                pacer.steer(what := "Paused", pacer.pace, True)
            case {"kind": "step"}:
                pacer.steer(what := "Stepped", pacer.pace, True, steps=1)
            case {"kind": "resume"}:
                pacer.steer(what := "Resumed", pacer.pace, False)
            case {"kind": "pace", "pace": int() | float() | None as pace}:
                check_pace(pace)
                what = f"Set the pace to {pace:g}×" if pace else "Let it run at full speed"
                pacer.steer(what, pace, pacer.is_paused)
            case _:
                return None
        return what

    def _act(self, order: dict[str, Any]) -> str:
        session = self._session
        action = orders.checked(order, session.resolved, session.pending, self._now_s())
        if action == self._last[0] and time.monotonic() < self._last[1] + _DOUBLE_CLICK_S:
            raise InputError("That was sent twice within a second, and was done once.")
        if self._actions >= MAX_ENTRIES:
            raise InputError(f"A run takes at most {MAX_ENTRIES:,} actions.")
        self._actions, self._last = self._actions + 1, (action, time.monotonic())
        session.act(action, what := orders.in_words(action, session.resolved))
        return what


class WatchServer(ThreadingHTTPServer):
    def __init__(self, api: OperatorApi | Playback) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.api, self.token, self.seen_at = api, secrets.token_urlsafe(18), 0.0
        self.hosts = [f"{host}:{self.server_port}" for host in ("127.0.0.1", "localhost")]
        self.url = f"http://{self.hosts[0]}/?token={self.token}"
        self.files = {f"/{path.name}": path for path in _PAGE.iterdir()}
        self.files["/"] = _PAGE / "index.html"
        self.has_sent_report = threading.Event()
        self._places = threading.Semaphore(_MOST_CONNECTIONS)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignore the error, since a browser may go away at any time."""

    def close(self) -> None:
        if time.monotonic() < self.seen_at + _LAST_LOOK_S and isinstance(self.api, OperatorApi):
            self.has_sent_report.wait(_LAST_LOOK_S)  # an open page gets to see how the run ended
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 5

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if self.headers["Host"] not in self.server.hosts:  # another site's name, pointed at us
            self._error(HTTPStatus.FORBIDDEN, "Open the link that the run printed.")
        elif file := self.server.files.get(path):
            self._reply(HTTPStatus.OK, file.read_bytes(), _TYPES[file.suffix])
        elif path not in ("/layout", "/state", "/report"):
            self._error(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif self._is_operator():
            self.server.seen_at = time.monotonic()
            if path == "/layout":
                self._reply(HTTPStatus.OK, self.server.api.layout())
            elif path == "/report":
                self._send_report()
            else:
                self._send_state(parse_qs(query).get("at_s", ["0"])[0])

    def _send_report(self) -> None:
        if (report := self.server.api.report) and report.is_file():
            self._reply(HTTPStatus.OK, report.read_bytes(), "text/html")
        else:
            self._error(HTTPStatus.NOT_FOUND, "The run has no report.")
        if report:
            self.server.has_sent_report.set()

    def _send_state(self, at_s: str) -> None:
        try:
            seconds = float(at_s)
        except ValueError:
            seconds = math.nan
        if math.isfinite(seconds):
            self._reply(HTTPStatus.OK, self.server.api.state(seconds))
        else:
            self._error(HTTPStatus.BAD_REQUEST, "at_s must be a number of seconds.")

    def do_POST(self) -> None:
        if not self._is_operator():
            return
        size = self.headers.get("Content-Length", "")
        if self.path != "/action" or not size.isdecimal() or int(size[:9]) > _MOST_BYTES:
            self._error(HTTPStatus.BAD_REQUEST, f"Post up to {_MOST_BYTES} bytes to /action.")
            return
        try:
            self.server.api.do(msgspec.json.decode(self.rfile.read(int(size))))
        except (InputError, msgspec.DecodeError, RecursionError, OverflowError) as error:
            self._error(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._reply(HTTPStatus.OK, b"{}")

    def _is_operator(self) -> bool:
        """Another site's page can neither learn the token nor set a header of its own."""
        host, token = self.headers["Host"], self.headers.get("X-Quayline-Token", "")
        is_ours = host in self.server.hosts and self.headers["Origin"] in (None, f"http://{host}")
        if is_ours and hmac.compare_digest(token.encode(), self.server.token.encode()):
            return True
        self._error(
            HTTPStatus.FORBIDDEN, "Open the whole link that the run printed, with its token."
        )
        return False

    def _error(self, status: HTTPStatus, text: str) -> None:
        self._reply(status, msgspec.json.encode({"error": text}))

    def _reply(self, status: HTTPStatus, body: bytes, kind: str = "application/json") -> None:
        self.send_response(status)
        headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged, since one holds the token."""
