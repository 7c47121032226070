"""The gateway to outside controllers, which holds each request to its deadline.

It is a thread of the run. An agent's process reaches it through a `GatewayClient`, on loopback.
"""

import math
import secrets
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, Literal

import msgspec
import zmq

from broker.errors import StepError
from broker.remote import wire
from broker.remote.listener import Caller, Listener, Received, ServerKeys
from broker.remote.rules import ExchangeOutcome
from broker.remote.wire import MAX_MESSAGE_BYTES, PROTOCOL, Code, Hello
from broker.wire import MAX_FRAME_BYTES, Frame, encode

LEAST_DEADLINE_S = 0.05  # of wall time, however high the pace


class Ask(Frame, frozen=True):
    """A request to the gateway for an outside controller's decision.

    `deadline_s` is simulated time. With no deadline in force, the gateway waits for
    `timeout_s` of wall time, or for ever. It does so too for an answer that `is_awaited`, which
    then comes back as late. `least_deadline_s` is wall time.
    """

    role: str
    time_s: float
    observation: msgspec.Raw
    timeout_s: float | None
    deadline_s: float | None = None
    is_awaited: bool = False
    least_deadline_s: float = 0


class Refuse(Frame, frozen=True):
    """A request to the gateway to tell a controller why its answer was not applied."""

    role: str
    id: int
    reason: str


class ExchangeResult(msgspec.Struct, frozen=True):
    """The gateway's reply to `Ask`: how the request ended, and any decision."""

    role: str
    id: int
    outcome: ExchangeOutcome | Literal["timeout"]
    latency_ms: float | None = None
    deadline_ms: float | None = None
    decision: bytes = b""
    reason: str = ""
    lenient: bool = False


class GatewayClient:
    """An agent's connection to the gateway. `line` is the run's secret, a space and the address."""

    def __init__(self, line: str) -> None:
        secret, _, address = line.partition(" ")
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.routing_id = f"{secret}{secrets.token_hex(4)}".encode()
        self._socket.connect(address)

    def send(self, frame: Ask | Refuse) -> None:
        self._socket.send(encode(frame))

    def receive(self) -> ExchangeResult:
        """Wait for the next result. Raises `ControllerSilent` if the request timed out."""
        got = msgspec.msgpack.decode(self._socket.recv(), type=ExchangeResult)
        if got.outcome == "timeout":
            raise ControllerSilent(got.role, got.reason)
        return got

    def close(self) -> None:
        self._context.destroy()


class ControllerSilent(StepError):
    """An outside controller that the run must wait for gave no answer in time."""

    def __init__(self, role: str, reason: str) -> None:
        super().__init__(reason)
        self.role = role


_BURST, _PER_S = 100, 20  # messages that a caller may send unasked
_MOST_CALLERS = 1000
_decoder = msgspec.msgpack.Decoder(wire.FromController)


@dataclass
class _Allowance:
    left: float = _BURST
    at: float = field(default_factory=time.monotonic)
    is_banned: bool = False


class RoleClaims:
    """Tracks who holds each remote role. `offered` has each role's parameters by strategy."""

    def __init__(
        self,
        listener: Listener,
        keys: ServerKeys | None,
        offered: Mapping[str, Mapping[str, dict[str, Any]]],
        local: Collection[str],
    ) -> None:
        self._listener, self._keys, self.offered, self._local = listener, keys, offered, local
        self.held: dict[str, tuple[Caller, Hello]] = {}
        self._allowances: dict[Caller, _Allowance] = {}

    def role_of(self, caller: Caller) -> str | None:
        return next((role for role, (holder, _) in self.held.items() if holder == caller), None)

    def admits(self, caller: Caller) -> bool:
        """Count one message, and return whether to read it. A flood loses the caller its role."""
        if len(self._allowances) > _MOST_CALLERS:
            del self._allowances[next(iter(self._allowances))]
        own, now = self._allowances.setdefault(caller, _Allowance()), time.monotonic()
        own.left, own.at = min(_BURST, own.left + _PER_S * (now - own.at)) - 1, now
        if own.left < 0 and not own.is_banned:
            own.is_banned = True
            self.reject(caller, "flood", f"it sent more than {_PER_S} messages a second unasked")
            self.release(caller.connection, forget=False)
        return not own.is_banned

    def expect_answer(self, caller: Caller) -> None:
        """Allow a caller one more message, since it has been asked for one."""
        self._allowances.setdefault(caller, _Allowance()).left += 1

    def claim(self, caller: Caller, hello: Hello) -> None:
        """Give a caller the role that its hello asks for, or tell it why not."""
        role, holder = hello.role, self.held.get(hello.role, (caller,))[0]
        roles = f"The remote roles are: {', '.join(self.offered)}"
        if hello.protocol != PROTOCOL:
            why = f"it speaks protocol {hello.protocol}, and the run {PROTOCOL}"
            self.reject(caller, "protocol", why)
        elif role not in self.offered:
            why = "is played by a local agent" if role in self._local else "is no role of this run"
            self.reject(caller, "role", f'"{role:.60}" {why}. {roles}')
        elif self._keys and caller.key not in self._keys.allowed.get(role, ()):
            self.reject(caller, "key", f"its key is not one for {role}")
        elif holder != caller:
            self.reject(caller, "taken", f"{role} is taken")
        elif self.role_of(caller) not in (None, role):
            self.reject(caller, "taken", "each role needs a connection of its own")
        else:
            if role not in self.held:
                self._listener.log("joined", f'"{hello.name:.60}" at {caller.address} has {role}')
            self.held[role] = (caller, hello)
            parameters = self.offered[role].get(hello.name, {})
            self._listener.send(caller, wire.Welcome(PROTOCOL, role, parameters))

    def reject(self, caller: Caller, code: Code, reason: str) -> None:
        self._listener.turn_away(code, f"{caller.address}: {reason}")
        self._listener.send(caller, wire.Rejected(code, reason))

    def release(self, connection: int, forget: bool = True) -> None:
        """Free the roles of a connection that has ended or been banned."""
        roles = [role for role, (holder, _) in self.held.items() if holder.connection == connection]
        for role in roles:
            self._listener.log("left", f"{self.held.pop(role)[0].address} no longer has {role}")
        if forget:
            why = "a connection ended, fell silent, or sent a message of over 8 MB"
            self._listener.log("closed", why)
            for caller in [c for c in self._allowances if c.connection == connection]:
                del self._allowances[caller]


@dataclass
class _OpenRequest:
    ask: Ask
    asker: bytes
    request: wire.Request
    ends_at: float
    waits_for_claim: bool
    sent_to: Caller | None = None
    sent_at: float = 0


class Gateway:
    """The gateway to outside controllers. It listens once made, and answers once started.

    Attributes:
        pace: Gives the pace of the run that it serves.
        case: The case that this run is of, if the gateway serves the runs of a test plan.
    """

    def __init__(
        self,
        address: str,
        keys: ServerKeys | None,
        offered: Mapping[str, Mapping[str, dict[str, Any]]],
        local: Collection[str],
        pace: Callable[[], float | None],
    ) -> None:
        self._context, self.pace = zmq.Context(), pace
        try:
            self.listener = Listener(self._context, address, keys)
        except BaseException:
            self._context.destroy(0)
            raise
        self.claims = RoleClaims(self.listener, keys, offered, local)
        self._inner, self._secret = self._context.socket(zmq.ROUTER), secrets.token_hex(12)
        self._inner.maxmsgsize = MAX_FRAME_BYTES
        self._inner.bind("tcp://127.0.0.1:*")
        self.line = f"{self._secret} {self._inner.getsockopt_string(zmq.LAST_ENDPOINT)}"
        self.case: wire.Case | None = None
        self._open: dict[str, _OpenRequest] = {}
        self._ids, self._status = count(1), ""
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def start(self, log: Path) -> None:
        """Begin to answer, in a thread, and log to this file."""
        log.parent.mkdir(exist_ok=True)
        self.listener.log_path = log
        self.listener.log("listening", self.listener.address)
        self._thread.start()

    def close(self, status: str) -> None:
        """Tell the controllers how the run ended, and close all connections."""
        self._status = status
        if self._thread.is_alive():
            self._thread.join()
        self._context.destroy(500)
        self.listener.close()

    def _serve(self) -> None:
        listener, poller = self.listener, zmq.Poller()
        for socket in (listener.zap, listener.monitor, listener.socket, self._inner):
            poller.register(socket, zmq.POLLIN)
        while not self._status:
            wait_s = min([0.05, *(own.ends_at - time.monotonic() for own in self._open.values())])
            ready = dict(poller.poll(max(0, round(1000 * wait_s))))
            if listener.zap in ready:
                listener.check_key()
            for connection in listener.closed() if listener.monitor in ready else ():
                self.claims.release(connection)
            if self._inner in ready:
                self._hear_agent(*self._inner.recv_multipart()[:2])
            if listener.socket in ready:
                try:
                    self._hear_controller(*listener.receive())
                except Exception as error:  # nothing from outside may end this thread
                    listener.turn_away("malformed", repr(error))
            for role in list(self._open):
                self._follow_up(role)
        for caller, _ in self.claims.held.values():
            listener.send(caller, wire.Bye(self._status))

    def _hear_agent(self, asker: bytes, frame: bytes) -> None:
        if not asker.startswith(self._secret.encode()):
            return
        received = msgspec.msgpack.decode(frame, type=Ask | Refuse)
        if isinstance(received, Refuse):
            self._refuse(received.role, received.id, received.reason)
            return
        now, pace, deadline_ms = time.monotonic(), self.pace(), None
        ends_at = now + (received.timeout_s or float("inf"))
        if received.deadline_s is not None and pace:
            least_s = max(LEAST_DEADLINE_S, received.least_deadline_s)
            deadline_ms = 1000 * max(least_s, received.deadline_s / pace)
            if not received.is_awaited:
                ends_at = now + deadline_ms / 1000
        request = wire.Request(
            next(self._ids), received.time_s, deadline_ms, received.observation, self.case
        )
        waits = received.is_awaited or not deadline_ms
        self._open[received.role] = _OpenRequest(
            received, asker, request, ends_at=ends_at, waits_for_claim=waits
        )

    def _follow_up(self, role: str) -> None:
        own, claim, now = self._open[role], self.claims.held.get(role), time.monotonic()
        if claim and claim[0] != own.sent_to and self.listener.send(claim[0], own.request):
            own.sent_to, own.sent_at = claim[0], now
            self.claims.expect_answer(claim[0])
        if not claim:
            own.sent_to = None
        if not own.sent_to and not own.waits_for_claim:
            self._end(role, "absent")
        elif now >= own.ends_at and own.waits_for_claim:
            how = "gave no answer" if own.sent_to else "was gone, and did not come back"
            limit = f"within {own.ask.timeout_s} s (run.step_timeout_s)"
            self._end(role, "timeout", f"its outside controller {how} {limit}")
        elif now >= own.ends_at:
            self._end(role, "late")

    def _end(self, role: str, outcome: Any, reason: str = "", decision: bytes = b"") -> None:
        own, claim, latency_ms = self._open.pop(role), self.claims.held.get(role), None
        if outcome in ("answered", "refused"):
            latency_ms = round(1000 * (time.monotonic() - own.sent_at), 3)
            is_overdue = latency_ms > (own.request.deadline_ms or math.inf)
            if own.ask.is_awaited and outcome == "answered" and is_overdue:
                outcome = "late"
        result = ExchangeResult(
            role=role,
            id=own.request.id,
            outcome=outcome,
            latency_ms=latency_ms,
            deadline_ms=own.request.deadline_ms,
            decision=decision,
            reason=reason,
            lenient=bool(claim and claim[1].lenient),
        )
        self._inner.send_multipart((own.asker, encode(result)))

    def _hear_controller(self, caller: Caller, message: Received) -> None:
        if not self.claims.admits(caller):
            time.sleep(0.001)  # so that a flood cannot take the run's processor
            return
        role, size = self.claims.role_of(caller), message.size
        if size > MAX_MESSAGE_BYTES:
            reason = f"the message has {size:,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}"
            if role:
                self.listener.turn_away("oversized", f"{caller.address}: {reason}")
            self._refuse_unreadable(caller, "oversized", reason)
            return
        try:
            if message.frames > 1:
                raise ValueError("it has several frames. Use a DEALER socket, and send one")
            received = _decoder.decode(message.first)
        except (ValueError, RecursionError) as error:
            reason = f"the message is malformed: {error!s:.200}"
            self._refuse_unreadable(caller, "malformed", reason)
            return
        own = self._open.get(role) if role else None
        if isinstance(received, Hello):
            self.claims.claim(caller, received)
        elif not role:
            self.claims.reject(caller, "no_hello", "it has no role. Send a hello first")
        elif own and own.request.id == received.id and time.monotonic() < own.ends_at:
            self._end(role, "answered", decision=bytes(received.decision))
        else:
            self._refuse(role, received.id, "it is late, or answers no open request")

    def _refuse_unreadable(self, caller: Caller, code: Code, reason: str) -> None:
        """Refuse a message. From a role's holder, it counts as the answer to the open request."""
        if not (role := self.claims.role_of(caller)):
            self.claims.reject(caller, code, reason)
            return
        own = self._open.get(role)
        self._refuse(role, own.request.id if own else None, reason)
        if own and own.sent_to:
            self._end(role, "refused", reason)

    def _refuse(self, role: str, number: int | None, reason: str) -> None:
        self.listener.log("refused", f"{role}, request {number}: {reason}")
        if claim := self.claims.held.get(role):
            self.listener.send(claim[0], wire.Refused(number, reason))
