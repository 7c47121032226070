"""Turns frames into calls on one agent. Agent processes and in-process runs both use it."""

import traceback

import msgspec

from broker.agent import Agent, Context, Turn
from broker.errors import InputError, StepError
from broker.plugins import load_class
from broker.wire import PROTOCOL, Count, Counted, Done, Envelope, Failed, Ready, Step, encode


class Launch(msgspec.Struct, frozen=True):
    """All that it takes to make an agent."""

    agent: str
    settings: bytes
    context: Context


class Host:
    def __init__(self, launch: Launch) -> None:
        agent_class: type[Agent] = load_class(launch.agent)
        settings = msgspec.msgpack.decode(launch.settings, type=agent_class.settings_type)
        self.role = launch.context.role
        self.agent = agent_class(settings, launch.context)
        self._decoders = {k.__name__: msgspec.msgpack.Decoder(k) for k in agent_class.reads}

    def ready(self) -> Ready:
        period_ms = self.agent.period_ms
        if period_ms is not None and (not isinstance(period_ms, int) or period_ms < 1):
            raise StepError(f"period_ms must be a whole number above 0, not {period_ms!r}")
        return Ready(PROTOCOL, period_ms)

    def answer(self, request: Step | Count) -> Done | Counted:
        if isinstance(request, Count):
            return Counted(self.agent.tally(request.time_ms / 1000))
        inbox = [self._decoders[mail.kind].decode(mail.body) for mail in request.inbox]
        turn = Turn(request.time_ms, request.on_period, inbox)
        self.agent.step(turn)
        outbox = []
        for message in turn.outbox:
            kind = type(message)
            if kind not in self.agent.writes:
                raise StepError(f"it said {kind.__name__}, which is not in its `writes`")
            body = msgspec.Raw(encode(message))
            outbox.append(Envelope(self.role, kind.__name__, kind.version, body))
        return Done(outbox, turn.wake_ms)


def describe_failure(error: BaseException) -> Failed:
    if isinstance(error, StepError | InputError):
        return Failed(str(error), getattr(error, "detail", ""))
    return Failed(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))
