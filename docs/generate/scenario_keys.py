"""Generate the manual's tables of scenario keys and of disruptions, from their declarations."""

import enum
import inspect
import json
import typing
from collections.abc import Iterable

import msgspec
from _markdown import table, with_parts

from agents.disruption import Disruption, PortOutage
from agents.keys import DeclaredKey, Fit, FitFactor, declared_keys, dotted_keys
from quayline.experiments.assess.gauges import BENCH_KPIS
from quayline.experiments.assess.plan import Criterion, Plan, PlanCase
from scenarios.measures import CHANGEABLE
from scenarios.roles import DECLARED_ROLES, DISRUPTIONS, STRATEGIES
from scenarios.schema import Link, Scenario

KEYS = dict(dotted_keys(Scenario))
# Each has a marked part of the page, named as a scenario writes it.
TABLES = (
    *("run", "quays", "terminal", "labour", "labour.shifts", "vessels", "vessels.*.moored"),
    *("calls", "region", "other_ports", "port", "trucks", "inland", "destinations"),
    *("traffic", "traffic.metanet", "traffic.detour", "traffic.long_delay", "freeway", "costs"),
    *("barges", "tide", "tide.windows", "fitted"),
)
HEADER = ("meaning", "unit", "default", "allowed")


def pages() -> dict[str, str]:
    """Return the pages that list keys, with their tables rewritten."""
    plain = [key for key in declared_keys(Scenario).values() if key.meaning]
    timing = [key for key in declared_keys(PortOutage).values() if key.name not in _own(Disruption)]
    parts = {name: _table_of(name) for name in TABLES} | {
        "top level": _keys("key", plain),
        "roles": _roles(),
        "drivers": _drivers(),
        "disruptions": "\n\n".join(map(_disruption, DISRUPTIONS)),
        "notice": _keys("key", timing),
        "ranges for fitting": _fitted(),
    }
    measures = {
        "countermeasures": _keys("key", _inside("countermeasures")),
        "changeable": _changeable(),
    }
    links = {"links": _keys("`[links.ROLE]`", declared_keys(Link).values())}
    plans = {
        name: _keys(title, declared_keys(kind).values())
        for name, title, kind in (
            ("plan", "key", Plan),
            ("cases", "`[[cases]]`", PlanCase),
            ("criteria", "criterion", Criterion),
        )
    }
    rows = ((f"`{kpi.name}`", kpi.unit, f"{kpi.meaning}.") for kpi in BENCH_KPIS.values())
    plans["KPIs"] = table(("name", "unit", "meaning"), rows)
    return {
        page: with_parts(page, own)
        for page, own in (
            ("docs/reference/scenarios.md", parts),
            ("docs/how-to/measures.md", measures),
            ("docs/how-to/forecast.md", {"forecast": _table_of("forecast")}),
            ("docs/how-to/hazards.md", {"hazards": _table_of("hazards")}),
            ("docs/reference/live.md", links),
            ("docs/reference/plans.md", plans),
        )
    }


def _table_of(dotted: str) -> str:
    return _keys(_title(dotted), _inside(dotted))


def _own(kind: type[msgspec.Struct]) -> tuple[str, ...]:
    return kind.__struct_fields__


def _inside(dotted: str) -> list[DeclaredKey]:
    return list(declared_keys(KEYS[dotted].inner).values())


def _title(dotted: str) -> str:
    name = dotted.replace(".*", "")
    return f"`[[{name}]]`" if KEYS[dotted].is_list else f"`[{name}]`"


def _keys(title: str, keys: Iterable[DeclaredKey]) -> str:
    rows = (
        (f"`{key.name}`", _meaning(key), key.unit, _default(key), _allowed(key)) for key in keys
    )
    return table((title, *HEADER), rows)


def _meaning(key: DeclaredKey) -> str:
    if not key.meaning:
        raise SystemExit(f"Give {key.table.__name__}.{key.name} a docstring that says what it is.")
    return key.meaning


def _default(key: DeclaredKey) -> str:
    value = key.default
    if value is msgspec.NODEFAULT:
        return "required"
    if value is None or value in ((), {}, "") or isinstance(value, msgspec.Struct):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,}"
    return f"`{json.dumps(value)}`"


def _allowed(key: DeclaredKey) -> str:
    for part in key.parts:
        if typing.get_origin(part) is typing.Literal:
            return ", ".join(f"`{choice}`" for choice in typing.get_args(part))
        if isinstance(part, enum.EnumType):
            return ", ".join(f"`{member.value}`" for member in part)
    bounds = key.mark(msgspec.Meta)
    if key.is_list or not bounds or (bounds.ge is None and bounds.gt is None):
        return ""
    low = f"above {bounds.gt:,.10g}" if bounds.ge is None else f"{bounds.ge:,.10g}"
    if bounds.lt is not None:
        return f"{low} to under {bounds.lt:,.10g}"
    if bounds.le is None or bounds.le >= 1e9:
        return f"from {low}"
    return f"{low} to {bounds.le:,.10g}"


def _roles() -> str:
    rows = (
        (
            f"`{name}`",
            " or ".join(" with ".join(f"`{key}`" for key in keys) for keys in role.plays_with),
            ", ".join(f"`{own}`" for own in STRATEGIES.get(name, ())),
        )
        for name, role in DECLARED_ROLES.items()
    )
    return table(("role", "takes part if the scenario has", "strategies, the default first"), rows)


def _drivers() -> str:
    rows = (
        (f"`{car.name}`", _meaning(car), car.unit, _default(car), _default(truck), _allowed(car))
        for car, truck in zip(_inside("traffic.car"), _inside("traffic.truck"), strict=True)
    )
    title = "`[traffic.car]`, `[traffic.truck]`"
    return table((title, "meaning", "unit", "car", "truck", "allowed"), rows)


def _disruption(kind: type[Disruption]) -> str:
    is_outage = issubclass(kind, PortOutage)
    about = f"{inspect.getdoc(kind)} It acts on the role `{kind.needs}`"
    about += ", and takes [notice](#notice)." if is_outage else "."
    shared = _own(PortOutage if is_outage else Disruption)
    keys = [key for key in declared_keys(kind).values() if key.name not in shared]
    parts = [f"### `{kind.__struct_config__.tag}`", about, _keys("key", keys) if keys else ""]
    return "\n\n".join(filter(None, parts))


def _fitted() -> str:
    rows = (
        (
            f"`{dotted}`",
            f"{fit.low:g} to {fit.high:g}",
            "times its value" if isinstance(fit, FitFactor) else key.unit,
            ", ".join(f"`{measure}`" for measure in fit.seen_in),
        )
        for dotted, key in KEYS.items()
        if (fit := key.mark(Fit))
    )
    return table(("key", "range", "unit", "if one of these is observed"), rows)


def _changeable() -> str:
    by_table: dict[str, list[str]] = {}
    for dotted, key in CHANGEABLE.items():
        by_table.setdefault(dotted.rpartition(".")[0], []).append(f"`{key.name}`")
    return table(("table", "keys"), ((f"`{t}`", ", ".join(own)) for t, own in by_table.items()))
