"""Which strategy each role uses, with which parameters, and the user's own agents.

A role's table holds its own settings, `strategy`, and one table of parameters for each strategy.
Any other key is a parameter of the strategy in use.
"""

import importlib.metadata
import inspect
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from agents.messages import CargoMoved
from broker.agent import Agent
from broker.errors import InputError, suggest
from broker.options import option_with
from broker.plugins import is_path, load_quietly
from broker.strategy import StrategySpec, parameters_of
from broker.wiring import Member
from scenarios.formats.convert import Complain, convert
from scenarios.roles import CONTRACTS, REMOTE, STRATEGIES, TRACI

_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
MAX_AGENTS = 64
_REMOTE_CARRIER = "agents.remote_carrier:RemoteCarrier"
_TAKEN: tuple[str, ...] = ("broker", "checkpoints", "inputs", "logs", "tables")
_TAKEN += ("baseline", "gateway", "operator")  # a role may have a folder


@dataclass
class Strategies:
    """One role's choice, and the parameters that are held for each strategy."""

    role: str
    own_keys: tuple[str, ...]
    name: str | None = None
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    loose: dict[str, Any] = field(default_factory=dict)
    _script_folder: Path = Path()  # that a TraCI script's name is relative to

    @property
    def in_use(self) -> str:
        return self.name or next(iter(STRATEGIES[self.role]))

    def take_from(self, section: dict[str, Any], folder: Path, complain: Complain) -> None:
        """Move all but the role's own settings out of its table."""
        name = section.pop("strategy", None)
        if isinstance(name, str) and name:
            self.name = anchor(name, folder)
        elif name is not None:
            complain((self.role, "strategy"), f"it is {name!r}, but must be a name in quotes.")
        for key in [key for key in section if key not in self.own_keys]:
            value = _anchor_fmus(section.pop(key), folder)
            if key == "script" or (key == TRACI and isinstance(value, dict) and "script" in value):
                self._script_folder = folder
            is_known = ":" in key or key in STRATEGIES[self.role]  # plug-ins are slow to list
            if isinstance(value, dict) and (is_known or key in installed(self.role)):
                self.tables.setdefault(anchor(key, folder), {}).update(value)
            else:
                self.loose[key] = value

    def settle(self) -> None:
        """Give the loose parameters to the strategy in use, whatever is chosen later."""
        if self.loose:
            self.tables.setdefault(self.in_use, {}).update(self.loose)
            self.loose = {}
        if (script := self.tables.get(TRACI, {}).get("script")) and isinstance(script, str):
            self.tables[TRACI]["script"] = str(self._script_folder / Path(script).expanduser())

    def resolve(self, complain: Complain) -> StrategySpec:
        """Check the strategy in use, and the parameters held for the other built-in ones."""
        built_in = STRATEGIES[self.role]
        for name in self.tables:
            if name in built_in and name != self.in_use:
                self._parameters(name, built_in[name], complain)
        name = self.in_use
        try:
            strategy = strategy_class(self.role, name)
        except InputError as error:
            complain((self.role, "strategy"), str(error))
            return StrategySpec(name, name)
        own = f"{strategy.__module__}:{strategy.__name__}"
        spec = own if name in built_in else name if ":" in name else installed(self.role)[name]
        return StrategySpec(short_name(name), spec, self._parameters(name, strategy, complain))

    def _parameters(self, name: str, strategy: type, complain: Complain) -> dict[str, Any]:
        accepted = parameters_of(strategy)
        keywords = {key: p for key, p in accepted.items() if p.kind in _KEYWORD}
        takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
        given, faults = dict(self.tables.get(name, {})), list[str]()

        def fault(key: tuple[str, ...], problem: str) -> None:
            faults.append(problem)
            complain(key, problem)

        for key, value in given.items():
            if key in keywords:
                if _is_checkable(kind := keywords[key].annotation):
                    given[key] = convert(value, kind, (self.role, key), fault)
            elif not takes_any:
                fault((self.role, key), self._unknown(name, key, list(keywords)))
        for key, parameter in keywords.items():
            if parameter.default is parameter.empty and key not in given and not faults:
                fix = f"Give it with {option_with('set', {f'{self.role}.{key}': 'VALUE'})}."
                fault((self.role, key), f"{short_name(name)} needs this parameter. {fix}")
        if name in STRATEGIES[self.role] and not faults:
            try:
                strategy(**given)
            except ValueError as error:
                complain((self.role, name), f"{error}.")
        return given

    def _unknown(self, name: str, key: str, keywords: list[str]) -> str:
        built_in = STRATEGIES[self.role]
        problem = f"it is no key of [{self.role}] and no parameter of {short_name(name)}."
        if owners := [other for other, kind in built_in.items() if key in parameters_of(kind)]:
            fix = option_with("use", {self.role: owners[0]})
            return f"{problem} It belongs to {owners[0]}: add {fix}."
        is_table = isinstance(self.tables[name][key], dict)
        valid = names_of(self.role) if is_table else (*keywords, *self.own_keys, "strategy")
        return f"{problem} {suggest(key, valid)}"


def names_of(role: str) -> list[str]:
    return [*STRATEGIES[role], *installed(role)]


def strategy_class(role: str, name: str) -> type:
    """Load the class for a built-in or installed name, `module:Class` or `path.py:Class`."""
    if name in STRATEGIES[role]:
        return STRATEGIES[role][name]
    if name.lower().endswith(".py"):
        if not Path(name).expanduser().is_file():
            raise InputError(f"there is no file {name}. Check its name.")
        raise InputError(f'unknown strategy "{name}". Name the class too, as in {name}:MyStrategy.')
    if not (spec := name if ":" in name else installed(role).get(name)):
        raise InputError(f'unknown strategy "{name}". {suggest(name, names_of(role))}')
    strategy = load_quietly(spec)
    if not callable(getattr(strategy, "decide", None)):
        raise InputError(f"{short_name(name)} has no method decide(self, state). Add one.")
    return strategy


def _is_checkable(annotation: Any) -> bool:
    """Whether a value of this type survives the way to the agent's process as it is."""
    try:
        kind = msgspec.inspect.type_info(annotation)
    except (TypeError, NameError):
        return False
    plain = ("Int", "Float", "Str", "Bool", "None", "Literal")
    return all(
        type(k).__name__.removesuffix("Type") in plain for k in getattr(kind, "types", [kind])
    )


def anchor(name: str, folder: Path) -> str:
    """A `path.py:Class` with its path made absolute; any other name as it is."""
    if not is_path(name):
        return name
    path, _, class_name = name.rpartition(":")
    return f"{(folder / Path(path).expanduser()).resolve()}:{class_name}"


def anchor_section(section: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A role's table, with the paths of its strategies, scripts and FMUs made absolute."""
    anchored = {anchor(key, folder): _anchor_fmus(value, folder) for key, value in section.items()}
    for table in (anchored if section.get("strategy") == TRACI else {}, anchored.get(TRACI)):
        if isinstance(table, dict) and (script := table.get("script")) and isinstance(script, str):
            table["script"] = str(folder / Path(script).expanduser())
    if isinstance(name := anchored.get("strategy"), str):
        anchored["strategy"] = anchor(name, folder)
    return anchored


def _anchor_fmus(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _anchor_fmus(inner, folder) for key, inner in value.items()}
    is_fmu = isinstance(value, str) and value.lower().endswith(".fmu")
    return str(folder / Path(value).expanduser()) if is_fmu else value


def short_name(name: str) -> str:
    return Path(name).name if is_path(name) else name


def installed(kind: str) -> dict[str, str]:
    """List plug-ins as `module:Class` by name, from `quayline.ROLE` or `quayline.agents`."""
    points = importlib.metadata.entry_points(group=f"quayline.{kind}")
    return dict(sorted((point.name, f"{point.module}:{point.attr}") for point in points))


def spec_of(name: str) -> str | None:
    """Return the class that an agent's name stands for, or None if it is not installed."""
    if name == REMOTE:
        return _REMOTE_CARRIER
    return name if ":" in name else installed("agents").get(name)


def is_agent(name: str) -> bool:
    """Return whether a name stands for a whole agent. This loads the user's code."""
    spec = spec_of(name)
    return spec is not None and issubclass(load_quietly(spec), Agent)


def own_members(tables: dict[str, dict[str, Any]], complain: Complain) -> list[Member]:
    if len(tables) > MAX_AGENTS:
        complain(("agents",), f"there are more than the limit of {MAX_AGENTS}.")
        return []
    members = []
    for role, table in tables.items():
        key, settings = ("agents", role), dict(table)
        name = settings.pop("agent", None)
        if role in _TAKEN:
            complain(key, "that name will not do, as a run uses it for itself. Choose another.")
        elif not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", role):
            complain(key, "that name will not do. Choose a new one of a to z, digits, - and _.")
        elif not isinstance(name, str):
            complain(key, 'it names no class. Add agent = "path.py:Class".')
        elif not (spec := spec_of(name)):
            hint = suggest(name, installed("agents"))
            complain((*key, "agent"), f'"{name}" is no path.py:Class, nor installed. {hint}')
        else:
            try:
                agent = load_quietly(spec)
                kind = getattr(agent, "settings_type", Any)
                if role != "terminal" and CargoMoved in getattr(agent, "writes", ()):
                    fix = "Take it out of `writes`, and send a CargoOrder."
                    complain(key, f"only the terminal sends CargoMoved. {fix}")
                if role not in CONTRACTS:  # a replacement's are checked with the role's own
                    settings = convert(settings, kind, key, complain)
                members.append(Member(role, spec, settings, is_stranger=True))
            except InputError as error:
                complain((*key, "agent"), str(error))
    return members
