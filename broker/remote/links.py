"""Whole agents that are played from outside. They get the hub's own frames, with no deadline."""

import time
from collections.abc import Collection, Mapping

import msgspec

from broker.agent import Agent, Context
from broker.agent_group import Links
from broker.errors import RoleFailure
from broker.host import AgentLaunch
from broker.plugins import load_quietly
from broker.remote.gateway_client import Ask, ControllerSilent, GatewayClient, Refuse
from broker.wire import (
    Done,
    Failed,
    Frame,
    NewSettings,
    Question,
    Ready,
    Reply,
    Save,
    Saved,
    encode,
    reply_decoder,
)


class Begin(Frame, frozen=True):
    """Hub to a remote agent, before its first step. The reply is `Ready`."""

    settings: msgspec.Raw
    context: Context


class WithRemote:
    def __init__(self, local: Links, roles: Collection[str], line: str, timeout_s: float) -> None:
        self._local, self._roles, self._timeout_s = local, roles, timeout_s
        self._line, self._agents = GatewayClient(line), dict[str, type[Agent]]()
        self.answer_s, self.asked_at, self._time_ms = local.answer_s, dict[str, float](), 0

    def start(self, launches: Mapping[str, AgentLaunch]) -> dict[str, Reply]:
        for role in self._roles:
            launch, self._time_ms = launches[role], launches[role].context.start_ms
            self._agents[role] = load_quietly(launch.agent)
            context = msgspec.structs.replace(
                launch.context, run_folder="", line="", checkpoint_ms=0
            )
            self._send(role, Begin(msgspec.Raw(launch.settings), context), None)
        local = {role: launch for role, launch in launches.items() if role not in self._roles}
        return self._local.start(local) | self._collect()

    def ask(self, requests: Mapping[str, Question]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        for role in requests.keys() & self._roles:
            if isinstance(request := requests[role], Save):
                replies[role] = Saved(None, "it is played from outside")
            else:
                assert not isinstance(request, NewSettings)  # such a change is refused beforehand
                self._time_ms = request.time_ms
                self._send(role, request, self._timeout_s)
        local = {role: request for role, request in requests.items() if role not in self._roles}
        return replies | self._local.ask(local) | self._collect()

    def _send(self, role: str, frame: Frame, timeout_s: float | None) -> None:
        self._line.send(Ask(role, self._time_ms / 1000, msgspec.Raw(encode(frame)), timeout_s))
        self.asked_at[role] = time.monotonic()

    def _collect(self) -> dict[str, Reply]:
        replies = {}
        while self.asked_at:
            try:
                got = self._line.receive()
            except ControllerSilent as error:
                raise RoleFailure(error.role, str(error)) from None
            self.answer_s[got.role] = time.monotonic() - self.asked_at.pop(got.role)
            try:
                if got.outcome != "answered":
                    raise ValueError(got.reason)
                replies[got.role] = self._checked(got.role, reply_decoder.decode(got.decision))
            except (ValueError, RecursionError) as error:
                self._line.send(Refuse(got.role, got.id, str(error)))
                raise RoleFailure(
                    got.role, f"its answer from outside was refused: {error}"
                ) from None
        return replies

    def _checked(self, role: str, reply: Reply) -> Reply:
        if isinstance(reply, Failed):
            raise RoleFailure(role, reply.cause, reply.detail)
        if isinstance(reply, Ready):
            if reply.period_ms is not None and reply.period_ms < 1:
                raise ValueError("period_ms must be above 0")
            return Ready(reply.protocol, reply.period_ms)
        if not isinstance(reply, Done):
            return reply
        kinds = {kind.__name__: kind for kind in self._agents[role].writes}
        for said in reply.outbox:
            if said.sender != role or said.kind not in kinds:
                raise ValueError(
                    f"{role} may send only {', '.join(kinds)}, and only in its own name"
                )
            msgspec.msgpack.decode(said.body, type=kinds[said.kind])
        if any(at_ms <= self._time_ms for at_ms in reply.wake_ms):
            raise ValueError(f"a wake-up must be after {self._time_ms}")
        return Done(reply.outbox, reply.wake_ms)

    def close(self, orderly: bool) -> None:
        self._line.close()
        self._local.close(orderly)
