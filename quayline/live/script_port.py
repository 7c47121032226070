"""What a live run adds to a TraCI script's settings, and how it tells a client where to connect."""

import logging
import os
import threading
from pathlib import Path

from msgspec.structs import replace

from agents.traffic.script_process import ADDRESS_FILE, listen_at
from agents.traffic.settings import ScriptSettings
from broker.errors import InputError
from broker.options import option, option_with
from quayline.live import Live
from quayline.live.keys import resolve_address
from scenarios.resolved import ResolvedScenario

_log = logging.getLogger(__name__)


def live_script(resolved: ResolvedScenario, live: Live) -> ScriptSettings | None:
    """Return the settings of a script that really runs. Any remote role gets `listen` first."""
    if not (script := resolved.script) or script.recorded is not None:
        return None
    script = replace(script, pace=live.pace)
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
    return replace(script, address=address)


def announce_port(folder: Path, address: str, is_closed: threading.Event) -> None:
    """Log the port as soon as the traffic agent listens on it."""
    (path := folder / "traffic" / ADDRESS_FILE).unlink(missing_ok=True)

    def watch() -> None:
        while not is_closed.wait(0.02):
            try:
                port = int(path.read_text())
            except (OSError, ValueError):
                continue
            _log.warning(
                "Waiting for a TraCI client at %s:%d. Connect with traci.init(%d).",
                address.rpartition(":")[0],
                port,
                port,
            )
            return

    threading.Thread(target=watch, daemon=True).start()
