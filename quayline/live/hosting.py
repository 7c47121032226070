"""`quayline agent`: plays one role of a run elsewhere, with a strategy or a whole agent."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Protocol

import msgspec
import zmq

from broker.errors import InputError, RoleFailure, StepError, suggest
from broker.host import AgentHost, AgentLaunch, describe_failure
from broker.remote import wire
from broker.remote.links import Begin
from broker.strategy import Decider, StrategyError, StrategySpec
from broker.wire import Count, Failed, Step, encode
from quayline.live.keys import ClientKeys, read_keys, resolve_address
from scenarios.plugins.strategies import Strategies, anchor, is_agent, short_name, spec_of
from scenarios.roles import OUTSIDE, ROLES, STRATEGIES, agent_class, agent_spec

_TAKEN_S = 6  # for which a dead predecessor may still hold the role


class Player(Protocol):
    """Plays a role from outside a run."""

    def join(self, parameters: dict[str, Any]) -> None: ...
    def begin(self, case: wire.Case) -> None: ...
    def answer(self, request: wire.Request) -> object: ...


class StrategyPlayer:
    def __init__(
        self, role: str, name: str, given: dict[str, Any], say: Callable[[str], None]
    ) -> None:
        self._role, self._name, self._given, self._say = role, name, given, say
        self._interface = agent_class(role).interface
        self._decider = Decider(self._choice({}), self._interface)

    def _choice(self, from_the_run: dict[str, Any]) -> StrategySpec:
        def complain(key: tuple[str, ...], problem: str) -> None:
            raise InputError(f"{'.'.join(key)}: {problem}")

        tables = {self._name: from_the_run | self._given}
        return Strategies(self._role, (), self._name, tables).resolve(complain)

    def join(self, parameters: dict[str, Any]) -> None:
        if parameters.keys() - self._given.keys():
            self._say(f"The scenario holds parameters for it: {parameters}")
            self._decider.close()
            self._decider = Decider(self._choice(parameters), self._interface)

    def begin(self, case: wire.Case) -> None:
        """Start afresh for a case of a test plan."""
        self._say(f'The case "{case.name}" begins, with seed {case.seed}.')
        self._decider.close()
        parameters = case.parameters.get(short_name(self._name), {})
        self._decider = Decider(self._choice(parameters), self._interface)

    def answer(self, request: wire.Request) -> object:
        try:
            seen = msgspec.msgpack.decode(request.observation, type=self._interface.observation)
            return self._decider.decide(seen)
        except StrategyError:
            raise
        except StepError as error:
            self._say(f"{error}.")
            return None

    def close(self) -> None:
        self._decider.close()


class AgentPlayer:
    def __init__(self, role: str, name: str) -> None:
        is_built_in = name == "builtin" and role in ROLES
        if not is_built_in and not is_agent(name):
            hint = "" if role in ROLES else suggest(role, ROLES)
            raise InputError(
                f"{role} has no strategy, so give builtin or an agent's path.py:Class. {hint}"
            )
        self._spec = agent_spec(role) if is_built_in else str(spec_of(name))
        self._host: AgentHost | None = None
        self._folder = tempfile.TemporaryDirectory(prefix="quayline-")

    def join(self, parameters: dict[str, Any]) -> None:
        """Do nothing, since an agent's settings come with its first request."""

    def begin(self, case: wire.Case) -> None:
        """Do nothing, since each run's first request makes a new agent."""

    def answer(self, request: wire.Request) -> object:
        asked = msgspec.msgpack.decode(request.observation, type=Begin | Step | Count)
        try:
            if isinstance(asked, Begin):
                context = msgspec.structs.replace(asked.context, run_folder=self._folder.name)
                self._host = AgentHost(AgentLaunch(self._spec, bytes(asked.settings), context))
                return self._host.ready()
            if self._host and isinstance(asked, Step):  # the run sends all that the role may read
                reads = {kind.__name__ for kind in self._host.agent.reads}
                inbox = [mail for mail in asked.inbox if mail.kind in reads]
                return self._host.answer(msgspec.structs.replace(asked, inbox=inbox))
            if self._host:
                return self._host.answer(asked)
        except Exception as error:
            return describe_failure(error)
        return Failed("it was started anew and has lost its state. Use quayline resume", "")

    def close(self) -> None:
        if self._host:
            self._host.agent.close()
        self._folder.cleanup()


@contextmanager
def connected(
    address: str, key: Path | None
) -> Iterator[tuple[zmq.Socket[bytes], zmq.Socket[bytes]]]:
    address, is_loopback = resolve_address("--connect", address)
    keys = read_keys(key, ClientKeys) if key else None
    if address.endswith("*") or not (keys or is_loopback or "0.0.0.0" in address):
        raise InputError(
            "--connect needs the run's port, and beyond loopback the --key that its owner made."
        )
    context = zmq.Context()
    try:
        socket = context.socket(zmq.DEALER)
        socket.ipv6, socket.heartbeat_ivl, socket.heartbeat_timeout = "[" in address, 1000, 3000
        socket.connect_timeout, socket.sndhwm, socket.sndtimeo = 2000, 4, 200
        if keys:
            socket.curve_serverkey = keys.server.encode()
            socket.curve_publickey = keys.public.encode()
            socket.curve_secretkey = keys.secret.encode()
        refusals = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        monitor = socket.get_monitor_socket(refusals)
        socket.connect(address)
        yield socket, monitor
    finally:
        context.destroy(200)


def agent(
    role: str,
    strategy: str,
    connect: str,
    *,
    key: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    wait_s: float = 120,
    say: Callable[[str], None],
) -> str:
    """Play a role in a run elsewhere, and return the run's status.

    Raises `InputError`, or `RoleFailure` if the strategy fails, or the run turns it away or is not
    heard for `wait_s`.
    """
    name = anchor(strategy, Path.cwd())
    if name in OUTSIDE:
        raise InputError(f"Name the strategy to run here, as in {role}=none.")
    given = {key.removeprefix(f"{role}."): value for key, value in (set or {}).items()}
    try:
        player = (
            StrategyPlayer(role, name, given, say)
            if role in STRATEGIES
            else AgentPlayer(role, name)
        )
        key_file = Path(key).expanduser() if key else None
        with closing(player), connected(connect, key_file) as sockets:
            hello = wire.Hello(wire.PROTOCOL, role, short_name(name), lenient=True)
            return play(player, *sockets, hello, wait_s, say)
    except StrategyError as error:
        raise RoleFailure(role, str(error), error.detail) from None


def play(
    player: Player,
    socket: zmq.Socket[bytes],
    monitor: zmq.Socket[bytes],
    hello: wire.Hello,
    wait_s: float,
    say: Callable[[str], None],
) -> str:
    """Claim a role and answer the run's requests. Returns the run's status."""

    def send(frame: object) -> bool:
        try:
            socket.send(encode(frame))
        except zmq.Again:
            return False
        return True

    heard_at, hello_at, has_joined, taken_at = time.monotonic(), 0.0, False, None
    case: wire.Case | None = None
    while (now := time.monotonic()) < heard_at + wait_s:
        if monitor.poll(0):
            raise RoleFailure(
                hello.role, "the run does not accept this key, or needs one. Check --key"
            )
        if now >= hello_at and send(hello):
            hello_at = now + wire.HELLO_EVERY_S
        if not socket.poll(100):
            continue
        heard_at = time.monotonic()
        hello_at = heard_at + wire.HELLO_EVERY_S
        match msgspec.msgpack.decode(socket.recv(), type=wire.ToController):
            case wire.Welcome(parameters=parameters) if not has_joined:
                has_joined = True
                say(f"Playing {hello.role} with {hello.name}.")
                player.join(parameters)
            case wire.Request(number, _, deadline_ms) as request:
                if request.case and request.case != case:
                    player.begin(case := request.case)
                # A strategy catches up by skipping requests, but an agent needs every message.
                is_stale = deadline_ms and socket.poll(0)
                if isinstance(player, AgentPlayer) or not is_stale:
                    send(wire.Answer(number, msgspec.Raw(encode(player.answer(request)))))
            case wire.Refused(number, reason):
                say(f"The answer to request {number} was refused: {reason}.")
            case wire.Rejected("no_hello"):
                hello_at = 0
            case wire.Rejected(code, reason):
                taken_at = None if has_joined else taken_at or now
                if code != "taken" or (taken_at and now > taken_at + _TAKEN_S):
                    raise RoleFailure(hello.role, f"the run turned it away: {reason}")
                hello_at = now + 0.5
            case wire.Bye(status):
                return str(status)
    raise RoleFailure(
        hello.role, f"nothing came from the run for {wait_s:g} s. Check the address and key"
    )
