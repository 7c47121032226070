"""What a scenario needs whose freeway strategy is `traci`: a TraCI script, or another client."""

import re
from collections.abc import Mapping
from pathlib import Path

from agents.traffic.settings import ScriptSettings
from broker.options import option_with
from broker.remote.rules import Traci
from broker.strategy import StrategySpec
from scenarios.formats.convert import Complain
from scenarios.roles import TRACI
from scenarios.schema import Scenario

_MOST_BYTES_READ = 2**20


def is_script(name: str) -> bool:
    """Whether a strategy's name is a Python file, with no class, that speaks TraCI."""
    if not name.lower().endswith(".py"):
        return False
    try:
        with Path(name).expanduser().open("rb") as file:
            return bool(re.search(rb"traci|libsumo", file.read(_MOST_BYTES_READ)))
    except (OSError, ValueError):
        return False


def script_settings(s: Scenario, choices: Mapping[str, StrategySpec]) -> ScriptSettings | None:
    """Return what the traffic agent needs to host the scenario's script, if it has one."""
    choice = choices.get("freeway")
    if not (choice and choice.name == TRACI and choice.outside and "freeway" in s.active_roles):
        return None
    return ScriptSettings(
        rules=Traci(**choice.parameters),
        timeout_s=s.run.step_timeout_s,
        start_timeout_s=s.run.start_timeout_s,
        until_ms=choice.later[0][0] if choice.later else s.end_ms + 1,
        recorded=choice.outside.recorded or None,
    )


def check_script(s: Scenario, choices: Mapping[str, StrategySpec], complain: Complain) -> None:
    key, choice = ("freeway", "strategy"), choices.get("freeway")
    if choice and any(later.name == TRACI for _, later in choice.later):
        complain(key, "a TraCI script cannot take over in mid-run. Use it from the start.")
    if not script_settings(s, choices):
        return
    if "traffic" in s.remote_agents:
        complain(key, "a TraCI script needs the traffic role to run here, and not to be remote.")
    if any(window.engine != "sumo" for window in s.engine_windows):
        fix = option_with("set", {"traffic.engine": "sumo"})
        shorter = ", and keep duration_h to 24 or less" if s.duration_h > 24 else ""
        complain(
            key,
            "a TraCI script needs SUMO for the whole run, but METANET runs this road for some or "
            f"all of it. Add {fix}{shorter}.",
        )
    elif len(s.engine_windows) > 1:
        complain(
            key,
            "a TraCI script needs one SUMO for the whole run, but a run of over a day starts a new "
            f"one each night. Shorten it with {option_with('set', {'duration_h': 24})}.",
        )
