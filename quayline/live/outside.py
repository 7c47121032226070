"""Where outside controllers reach a run: the gateway, and for a central system the field."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from broker.errors import InputError
from broker.options import option, option_with, shell_word
from broker.remote.gateway import Gateway
from broker.remote.listener import ServerKeys
from broker.remote.rules import Ntcip
from broker.remote.wire import Case
from broker.wire import Message
from quayline.live import Live
from quayline.live.keys import read_keys, resolve_address
from quayline.results.live_summary import TurnedAway
from scenarios.plugins.strategies import short_name
from scenarios.resolved import ResolvedScenario
from scenarios.roles import ROLES

if TYPE_CHECKING:
    from quayline.live.ntcip.field import Field

_LOOPBACK = "127.0.0.1:*"
_log = logging.getLogger(__name__)


def _parameters(resolved: ResolvedScenario, role: str) -> dict[str, dict[str, Any]]:
    tables = resolved.strategies[role].tables if role in resolved.strategies else {}
    return {short_name(name): table for name, table in tables.items()}


class Outside:
    """Listens for the controllers of one run, or of several in turn with the same remote roles.

    Attributes:
        case: The case that the next run is of, if these are the runs of a test plan.
    """

    def __init__(self, runs: Sequence[ResolvedScenario], live: Live) -> None:
        first, self._live = runs[0], live
        self._whole_agents = first.scenario.remote_agents
        self.case: Case | None = None
        self._field: Field | None = None
        listen = live.listen
        with ExitStack() as on_failure:
            if isinstance(first.outside_rules.get("freeway"), Ntcip):
                self._field, listen = _field_for(runs, live), None
                on_failure.callback(self._field.close)
            self.gateway = self._listen(first, listen)
            on_failure.pop_all()

    def _listen(self, resolved: ResolvedScenario, listen: str | None) -> Gateway:
        live = self._live
        address, is_loopback = resolve_address(option("listen"), listen or _LOOPBACK)
        keys = read_keys(Path(live.keys).expanduser(), ServerKeys) if live.keys else None
        if not keys and not is_loopback:
            raise InputError(
                f"{option_with('listen', listen)} is beyond loopback, which needs keys. "
                f"Make them with `quayline keys`, and add {option_with('keys', 'keys')}."
            )
        for role in (r for r in resolved.remote_roles if keys and not keys.allowed.get(r)):
            raise InputError(
                f"{live.keys} has no key for {role}. Add one with quayline keys --role {role}."
            )
        offered = {role: _parameters(resolved, role) for role in resolved.remote_roles}
        return Gateway(address, keys, offered, resolved.scenario.active_roles, lambda: live.pace)

    def open(self, folder: Path) -> None:
        """Begin to answer, and say how to connect. The log and any devices.json go in `folder`."""
        self.gateway.start(folder / "logs/gateway.log")
        bound = self.gateway.listener.address
        for role in self.gateway.claims.offered:
            if self._field and role == "freeway":
                self._field.open(folder, bound)
                continue
            whole = "builtin" if role in ROLES else "FILE.py:Class"
            what = whole if role in self._whole_agents else "STRATEGY"
            address = shell_word(bound.replace("0.0.0.0", "THIS-HOST"))
            key = f" --key {role}.json" if self._live.keys else ""
            command = f"quayline agent {role}={what} --connect {address}{key}"
            _log.warning("Waiting for %s at %s. Connect with:\n  %s", role, bound, command)

    def serve(self, resolved: ResolvedScenario, pace: Callable[[], float | None]) -> None:
        """Serve this run from now on."""
        self.gateway.pace, case = pace, self.case
        if case:
            parameters = _parameters(resolved, resolved.remote_roles[0])
            self.gateway.case = Case(case.run, case.name, case.seed, parameters)
        if self._field:
            self._field.serve(resolved, pace, case.name if case else "")

    @property
    def awaited(self) -> list[str]:
        """The remote roles that nobody holds."""
        claims = self.gateway.claims
        lacks_centre = self._field and not self._field.has_contact
        return [
            role
            for role in claims.offered
            if role not in claims.held or (role == "freeway" and lacks_centre)
        ]

    @property
    def controllers(self) -> list[str]:
        """The names under which the controllers that are connected have joined."""
        return [hello.name or "unnamed" for _, hello in self.gateway.claims.held.values()]

    def notes(self) -> list[Message]:
        """Return what has happened since the last call, for the journal."""
        counts, notes = Counter(self.gateway.listener.turned_away()), list[Message]()
        if self._field:
            notes, of_field = self._field.take_news()
            counts += of_field
        return [*notes, TurnedAway(dict(counts))] if counts else notes

    def close(self, status: str) -> None:
        """Tell the controllers how it ended, and stop listening."""
        self.gateway.close(status)
        if self._field:
            self._field.close()


def _field_for(runs: Sequence[ResolvedScenario], live: Live) -> "Field":
    try:
        from quayline.live.ntcip.field import Field
    except ModuleNotFoundError as error:
        problem = f'ntcip needs {error.name}. Install Quayline with the extra "ntcip".'
        raise InputError(problem) from None
    if not live.pace:
        raise InputError(
            f"A central system runs by the clock, so ntcip needs {option_with('pace', 1)}, or "
            "another pace."
        )
    if live.keys:
        raise InputError(f"SNMP has communities in place of keys. Leave out {option('keys')}.")
    listen = live.listen or f"udp://{_LOOPBACK}"
    if "://" in listen and not listen.startswith("udp://"):
        raise InputError(f'{option("listen")}: SNMP uses UDP, so write "udp://HOST:PORT".')
    address, _ = resolve_address(option("listen"), listen.removeprefix("udp://"))
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return Field(runs, host.strip("[]"), 0 if port == "*" else int(port))
