"""A thread that carries requests to outside controllers, and holds each to its deadline."""

import math
import secrets
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
import zmq

from broker.remote.gateway_client import LEAST_DEADLINE_S, Ask, Got, Refuse
from broker.remote.listener import Caller, Listener, Received, ServerKeys
from broker.remote.role_claims import RoleClaims
from broker.remote.wire import (
    MAX_MESSAGE_BYTES,
    Bye,
    FromController,
    Hello,
    Refused,
    Request,
)
from broker.wire import MAX_FRAME_BYTES, encode


@dataclass
class _Open:
    ask: Ask
    asker: bytes
    request: Request
    ends_at: float
    delay_ms: float  # injected
    waits_for_claim: bool
    sent_to: Caller | None = None
    sent_at: float = 0


class Gateway:
    """It listens once it is made, and answers once it is started."""

    def __init__(
        self,
        address: str,
        keys: ServerKeys | None,
        offered: Mapping[str, Mapping[str, dict[str, Any]]],
        local: Collection[str],
        pace: Callable[[], float | None],
    ) -> None:
        self._context, self._pace = zmq.Context(), pace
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
        self._open: dict[str, _Open] = {}
        self._ids, self._status = count(1), ""
        self._decoder: msgspec.msgpack.Decoder[FromController] = msgspec.msgpack.Decoder(
            FromController
        )
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def start(self, log: Path) -> None:
        log.parent.mkdir(exist_ok=True)
        self.listener.log_path = log
        self.listener.log("listening", self.listener.address)
        self._thread.start()

    def close(self, status: str) -> None:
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
                except (
                    Exception
                ) as error:  # agents wait on this thread, whatever comes from outside
                    listener.turn_away("malformed", repr(error))
            for role in list(self._open):
                self._tend(role)
        for caller, _ in self.claims.held.values():
            listener.send(caller, Bye(self._status))

    def _hear_agent(self, asker: bytes, frame: bytes) -> None:
        if not asker.startswith(self._secret.encode()):
            return
        said = msgspec.msgpack.decode(frame, type=Ask | Refuse)
        if isinstance(said, Refuse):
            self._refuse(said.role, said.id, said.reason)
            return
        now, pace, deadline_ms, delay_ms = time.monotonic(), self._pace(), None, 0.0
        ends_at = now + (said.timeout_s or float("inf"))
        if said.deadline_s is not None and pace:
            least_s = max(LEAST_DEADLINE_S, said.least_deadline_s)
            deadline_ms = 1000 * max(least_s, said.deadline_s / pace)
            delay_ms = deadline_ms * said.delay_s / said.deadline_s
            if not said.is_awaited:
                ends_at = now + (deadline_ms - delay_ms) / 1000
        request = Request(next(self._ids), said.time_s, deadline_ms, said.observation)
        waits = said.is_awaited or not deadline_ms
        self._open[said.role] = _Open(said, asker, request, ends_at, delay_ms, waits)
        if said.is_lost:
            self._end(said.role, "lost")

    def _tend(self, role: str) -> None:
        own, claim, now = self._open[role], self.claims.held.get(role), time.monotonic()
        if claim and claim[0] != own.sent_to and self.listener.send(claim[0], own.request):
            own.sent_to, own.sent_at = claim[0], now
            self.claims.expect_answer(claim[0])
        if not claim:
            own.sent_to = None
        if not own.sent_to and not own.waits_for_claim:
            self._end(role, "absent")
        elif own.sent_to and own.ask.delay_s > (own.ask.deadline_s or float("inf")):
            self._end(role, "late")
        elif now >= own.ends_at:
            how = "gave no answer" if own.sent_to else "was gone, and did not come back"
            reason = (
                f"its outside controller {how} within {own.ask.timeout_s} s (run.step_timeout_s)"
            )
            self._end(role, *(("timeout", reason) if own.waits_for_claim else ("late",)))

    def _end(self, role: str, outcome: Any, reason: str = "", decision: bytes = b"") -> None:
        own, claim, latency_ms = self._open.pop(role), self.claims.held.get(role), None
        if outcome in ("answered", "refused"):
            latency_ms = round(1000 * (time.monotonic() - own.sent_at) + own.delay_ms, 3)
            is_overdue = latency_ms > (own.request.deadline_ms or math.inf)
            if own.ask.is_awaited and outcome == "answered" and is_overdue:
                outcome = "late"
        timing, lenient = (latency_ms, own.request.deadline_ms), bool(claim and claim[1].lenient)
        got = Got(role, own.request.id, outcome, *timing, decision, reason, lenient)
        self._inner.send_multipart((own.asker, encode(got)))

    def _hear_controller(self, caller: Caller, message: Received) -> None:
        if not self.claims.admits(caller):
            return time.sleep(0.001)  # so that a flood cannot take the run's processor
        role, size = self.claims.role_of(caller), message.size
        if size > MAX_MESSAGE_BYTES:
            reason = f"the message has {size:,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}"
            if role:
                self.listener.turn_away("oversized", f"{caller.address}: {reason}")
            return (
                self._spoil(role, reason)
                if role
                else self.claims.reject(caller, "oversized", reason)
            )
        try:
            if message.frames > 1:
                raise ValueError("it has several frames. Use a DEALER socket, and send one")
            said = self._decoder.decode(message.first)
        except (ValueError, RecursionError) as error:
            reason = f"the message is malformed: {error!s:.200}"
            return (
                self._spoil(role, reason)
                if role
                else self.claims.reject(caller, "malformed", reason)
            )
        if isinstance(said, Hello):
            self.claims.claim(caller, said)
        elif not role:
            self.claims.reject(caller, "no_hello", "it has no role. Send a hello first")
        elif (
            (own := self._open.get(role))
            and own.request.id == said.id
            and time.monotonic() < own.ends_at
        ):
            self._end(role, "answered", decision=bytes(said.decision))
        else:
            self._refuse(role, said.id, "it is late, or answers no open request")
        return None

    def _spoil(self, role: str, reason: str) -> None:
        """What cannot be read counts as the answer to the open request."""
        own = self._open.get(role)
        self._refuse(role, own.request.id if own else None, reason)
        if own and own.sent_to:
            self._end(role, "refused", reason)

    def _refuse(self, role: str, number: int | None, reason: str) -> None:
        self.listener.log("refused", f"{role}, request {number}: {reason}")
        if claim := self.claims.held.get(role):
            self.listener.send(claim[0], Refused(number, reason))
