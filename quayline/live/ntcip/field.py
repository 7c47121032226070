"""Plays the freeway's meters, signs and stations for a central system, each on a UDP port.

Towards the run the field is an outside controller. It takes each period's readings into its
cabinets, gives the central system until the deadline, and answers with what they are set to.
"""

import logging
import math
import secrets
import selectors
import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from agents.freeway.interface import INTERFACE, FreewayState
from agents.messages import FreewayCommand
from broker.errors import InputError, RoleFailure
from broker.options import option
from broker.remote import wire
from broker.remote.gateway import LEAST_DEADLINE_S
from broker.strategy import Decider, StrategySpec
from broker.wire import Message
from quayline.live import hosting
from quayline.live.ntcip import snmp
from quayline.live.ntcip.loops import Station
from quayline.live.ntcip.meter import Meter
from quayline.live.ntcip.sign import Sign
from quayline.results.folders import write_json
from scenarios.resolved import ResolvedScenario
from scenarios.roles import NTCIP
from sumo_net.corridor import KM_PER_MILE
from sumo_net.network import MERGE_LOOPS_M

DEVICES_FILE = "devices.json"
_ROLE = "freeway"
_LAST_PORT = 65_535
_LOOK_EVERY_S = 0.05
_log = logging.getLogger(__name__)

Cabinet = Meter | Sign | Station
Key = tuple[str, str]  # a device's kind and name


def cabinets_of(resolved: ResolvedScenario, case: str = "") -> Iterator[Cabinet]:
    """Yield the devices of a scenario's road, as they are when they are switched on."""
    corridor, rules = resolved.corridor, resolved.scenario.traffic
    assert corridor and rules
    start_s = resolved.scenario.start_ms / 1000
    period_s = resolved.scenario.engine_windows[0].period_s
    unit_kph = KM_PER_MILE if corridor.post_unit == "mile" else 1
    for way in corridor.carriageways:
        for ramp in (ramp for ramp in way.ramps if ramp.metered):
            lanes = (ramp.lanes, way.section_at(ramp.at_m + MERGE_LOOPS_M).lanes)
            yield Meter(ramp.name, start_s, case, lanes=lanes, rules=rules)
        for sign in way.signs:
            yield Sign(sign.name, start_s, case, unit_kph=unit_kph)
        for station in way.stations:
            count = way.section_at(station.at_m).lanes
            yield Station(station.name, start_s, case, lanes=count, period_s=period_s)


class Field:
    """The devices of these runs' roads. Each listens from the start, and keeps its port.

    Args:
        runs: The scenarios that it will serve, one after another.
        host: The address to listen on.
        first_port: The first device's port, which the others follow. With 0, each gets any.

    Attributes:
        has_contact: Whether a central system has reached any device.
    """

    def __init__(self, runs: Sequence[ResolvedScenario], host: str, first_port: int) -> None:
        self._host, self._community = host, secrets.token_hex(8)
        self._selector, self._lock = selectors.DefaultSelector(), threading.Lock()
        self._sockets: dict[Key, socket.socket] = {}
        self._devices: dict[Key, Cabinet] = {}
        self._commands, self._ignored = list[Message](), Counter[str]()
        self.has_contact, self._is_closed = False, threading.Event()
        self._thread = threading.Thread(target=self._serve_packets, daemon=True)
        try:
            for device in (own for run in runs for own in cabinets_of(run)):
                if (key := (device.kind, device.name)) not in self._sockets:
                    self._devices[key] = device
                    self._bind(key, first_port)
        except BaseException:
            self.close()
            raise
        if not self._sockets:
            raise InputError("The road has no meter, sign or station for ntcip. Add some.")

    def _bind(self, key: Key, first_port: int) -> None:
        """Open a device's socket. After the first, ports that are in use are passed over."""
        last = next(reversed(self._sockets.values()), None)
        ports = [first_port]
        if last and first_port:
            ports = list(range(last.getsockname()[1] + 1, _LAST_PORT + 1))
        family, reason = socket.AF_INET6 if ":" in self._host else socket.AF_INET, "no port is left"
        try:
            self._sockets[key] = own = socket.socket(family, socket.SOCK_DGRAM)
        except OSError as error:
            raise InputError(
                f"The field needs a socket for each device: {error.strerror}. Raise the limit on "
                "open files, as with ulimit -n 4096."
            ) from None
        for port in ports:
            try:
                own.bind((self._host, port))
            except OSError as error:
                reason = str(error.strerror)
                continue
            own.setblocking(False)
            self._selector.register(own, selectors.EVENT_READ, key)
            return
        where = f"{option('listen')}: the devices cannot listen at {self._host}:{first_port}"
        raise InputError(f"{where}: {reason}. Give another address.")

    def serve(
        self, resolved: ResolvedScenario, pace: Callable[[], float | None], case: str
    ) -> None:
        """Switch on the devices of this run afresh. Those of other roads stay as they were."""
        choice = resolved.choices[_ROLE]
        choice = next(c for c in (choice, *(then for _, then in choice.later)) if c.name == NTCIP)
        self._rules, self._pace = resolved.outside_rules[_ROLE], pace
        self._plan = Decider(
            StrategySpec("its local plan", choice.spec, choice.fallback), INTERFACE
        )
        self._on_the_road = list(cabinets_of(resolved, case))
        self._start_s: float | None = None
        with self._lock:
            self._devices |= {(own.kind, own.name): own for own in self._on_the_road}

    def open(self, folder: Path, gateway: str) -> None:
        """Write devices.json, begin to answer, and join the run at its gateway."""
        listed = [
            {"kind": kind, "name": name, "host": self._host, "port": own.getsockname()[1]}
            | {"community": self._community}
            for (kind, name), own in self._sockets.items()
        ]
        write_json(folder / DEVICES_FILE, listed)
        self._thread.start()
        threading.Thread(target=self._play, args=(gateway,), daemon=True).start()
        text = "Waiting for a central system. %s lists the %d devices and their community."
        _log.warning(text, folder / DEVICES_FILE, len(listed))

    def _play(self, gateway: str) -> None:
        hello = wire.Hello(wire.PROTOCOL, _ROLE, "a central system, over NTCIP", lenient=True)
        with hosting.connected(gateway, None) as sockets, suppress(RoleFailure):
            hosting.play(self, *sockets, hello, math.inf, lambda _: None)

    def join(self, parameters: dict[str, Any]) -> None:
        """Do nothing, since `serve` has given all that the field needs."""

    def begin(self, case: wire.Case) -> None:
        """Do nothing, for the same reason."""

    def answer(self, request: wire.Request) -> FreewayCommand | None:
        """Return what the cabinets are set to, or None if all have been left alone for too long."""
        state = msgspec.msgpack.decode(request.observation, type=FreewayState)
        devices, rules = self._on_the_road, self._rules
        if self._start_s is None:
            self._start_s = state.time_s - state.interval_s
        with self._lock:
            for device in devices:
                device.time_s = state.time_s
                device.update(state)
        allowed_s = min(rules.deadline_s, state.interval_s) / (self._pace() or math.inf)
        self._is_closed.wait(max(LEAST_DEADLINE_S, allowed_s))
        local_vph = self._plan.decide(state).meter_rates_vph
        with self._lock:
            silent = [
                own
                for own in devices
                if state.time_s - max(own.contact_s or 0, self._start_s) > rules.fallback_after_s
            ]
            meters = [own for own in devices if isinstance(own, Meter)]
            for meter in meters:
                meter.is_silent = meter in silent
            rates_vph = {own.name: own.rate_vph(local_vph.get(own.name)) for own in meters}
            limits_kph = {own.name: own.limit_kph for own in devices if isinstance(own, Sign)}
        return None if len(silent) == len(devices) else FreewayCommand(rates_vph, limits_kph)

    def _serve_packets(self) -> None:
        while not self._is_closed.is_set():
            for ready, _ in self._selector.select(_LOOK_EVERY_S):
                with suppress(OSError):
                    self._serve_packet(self._sockets[ready.data], ready.data)

    def _serve_packet(self, own: socket.socket, key: Key) -> None:
        packet, caller = own.recvfrom(snmp.MOST_BYTES + 1)
        with self._lock:
            device = self._devices[key]
            try:
                reply = snmp.answer(packet, device, self._community.encode())
            except snmp.Ignored as reason:
                self._ignored[str(reason)] += 1
                return
            except Exception:  # nothing from outside may end this thread
                self._ignored["malformed"] += 1
                return
            device.contact_s, self.has_contact = device.time_s, True
            self._commands += reply.commands
        own.sendto(reply.packet, caller)

    def take_news(self) -> tuple[list[Message], Counter[str]]:
        """Return the commands since the last call, and the packets that were ignored, by reason."""
        with self._lock:
            news = (self._commands, self._ignored)
            self._commands, self._ignored = [], Counter()
        return news

    def close(self) -> None:
        self._is_closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._selector.close()
        for own in self._sockets.values():
            own.close()
