"""Generate the reference of the Python API from the docstrings and annotations of its names.

tests/docs/test_api.py checks those docstrings with the same functions.
"""

import dataclasses
import functools
import inspect
import re
import sys
import types
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
from _markdown import generated_from, table
from pandas import DataFrame

import quayline
from quayline._packages import public_homes

PACKAGES = ("agents", "broker", "quayline", "scenarios", "sumo_net")
PUBLIC = {name: getattr(quayline, name) for name in public_homes()}

FOLDER = "docs/reference/api"

# Each page's file, title and names, in order. A module or a package stands for all its public
# names, and a name goes to the page that lists it most exactly.
PAGES = {
    "runs.md": (
        "Runs and their results",
        "run resume open_run view RunResult Summary Tables quayline.results Viewer",
    ),
    "experiments.md": (
        "Comparisons, studies and sweeps",
        "compare study sweep replay quayline.experiments.compare quayline.experiments.study "
        "quayline.experiments.sweep quayline.experiments.replay quayline.experiments",
    ),
    "forecast.md": ("Forecasts", "forecast quayline.experiments.forecast"),
    "assessment.md": ("Test plans and their verdicts", "assess quayline.experiments.assess"),
    "calibration.md": (
        "Calibration and validation",
        "port calibrate validate quayline.calibration quayline.results.validation",
    ),
    "planning.md": (
        "Berth plans and cargo routing",
        "berth BerthResult ColumnRead quayline.planning.berth "
        "route RouteResult quayline.planning.route agents.routing",
    ),
    "port-strategies.md": (
        "Strategies for vessels and trucks",
        "RegionStrategy RegionState Diversions agents.region "
        "PortStrategy agents.port BerthStrategy agents.berth "
        "agents.berth_planning Vessel Berthing Stay Closure "
        "TrucksStrategy TruckState Dispatch agents.trucks",
    ),
    "freeway.md": (
        "Freeway strategies and roads",
        "FreewayStrategy FreewayState FreewayCommand RampReading StationReading PassageCount "
        "BlockedLanes LimitRules agents.freeway agents.metanet "
        "corridor ImportedRoad Corridor Carriageway sumo_net ids SumoIds SumoPart",
    ),
    "agents.md": (
        "Agents, and checking your code",
        "Agent Turn Context Message Tally broker check quayline.tools",
    ),
    "learning.md": (
        "Stepping and learning",
        "Stepper Snapshot Policy quayline.rl",
    ),
    "messages.md": ("Message types", "agents.messages"),
    "errors.md": (
        "Errors",
        "QuaylineError InputError RunFailed CompareFailed StudyFailed AssessFailed ForecastFailed "
        "CalibrationFailed broker.errors",
    ),
}

MARK = generated_from("the docstrings")
INTRODUCTION = f"""\
{MARK}

# Python API

Every name here is imported from `quayline`, and `help()` shows the same text. Other modules are
internal. [Concepts](../start/concepts.md#units) explains the units and the clocks.

```python
import quayline

result = quayline.run("ramp-burst-metanet", use={{"freeway": "alinea"}})
print(result.kpis["freeway_tts_veh_h"], result.report)
```

A function does what the [command](commands.md) of the same name does. It raises `InputError` where
the command exits with status 2.

Quayline logs under the name `quayline`. By default Python shows only its warnings, which include
the address at which a live run waits. Call `logging.basicConfig(level=logging.INFO)` to see the
rest too, or `logging.getLogger("quayline").setLevel(logging.ERROR)` to silence it. An agent in a
process of its own writes to `logs/ROLE.log` in the run's folder."""


class Docstring(NamedTuple):
    """A docstring in Google's style, with its lines joined into paragraphs."""

    text: str
    args: dict[str, str]
    attributes: dict[str, str]
    returns: str
    raises: dict[str, str]


class Value(NamedTuple):
    """A parameter or a field. What it lacks is `inspect.Parameter.empty`."""

    annotation: Any
    default: Any


def parse(docstring: str | None) -> Docstring:
    text, *rest = re.split(r"^(Args|Attributes|Returns|Raises):\n", docstring or "", flags=re.M)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))

    def entries(title: str) -> dict[str, str]:
        found = re.split(r"^    \**(\w+): ", sections.get(title, ""), flags=re.M)[1:]
        return dict(zip(found[::2], map(_one_line, found[1::2]), strict=True))

    return Docstring(
        text="\n\n".join(map(_one_line, text.strip().split("\n\n"))),
        args=entries("Args"),
        attributes=entries("Attributes"),
        returns=_one_line(sections.get("Returns", "")),
        raises=entries("Raises"),
    )


def _one_line(text: str) -> str:
    return " ".join(text.split())


def is_ours(thing: object) -> bool:
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def our_classes(kind: type) -> list[type]:
    """The class and those of its bases that are ours, from the most basic."""
    return [base for base in reversed(kind.__mro__) if is_ours(base)]


def docstring_of(thing: Any) -> Docstring:
    """A class has its own text, and inherits only the descriptions of fields."""
    if not isinstance(thing, type):
        return parse(inspect.getdoc(thing))
    attributes = {}
    for base in our_classes(thing):
        own = parse(inspect.cleandoc(base.__doc__ or ""))
        attributes |= own.attributes
    return own._replace(attributes=attributes)


def annotations_of(thing: Any) -> dict[str, Any]:
    """Its own annotations, with any that are imported only for type checkers resolved too."""
    names = {"DataFrame": DataFrame, **PUBLIC, **vars(sys.modules[thing.__module__])}
    holder = types.SimpleNamespace(__annotations__=inspect.get_annotations(thing))
    return typing.get_type_hints(holder, names)


def parameters_of(function: Callable[..., Any]) -> dict[str, Value]:
    annotations = annotations_of(function)
    return {
        name: Value(annotations.get(name, parameter.empty), parameter.default)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    }


def constructor_of(kind: type) -> Callable[..., None] | None:
    """Its `__init__`, if we wrote one. A record is made from its fields instead."""
    if dataclasses.is_dataclass(kind) or typing.Protocol in kind.__bases__:
        return None
    return kind.__init__ if is_ours(kind.__init__) else None


def fields_of(kind: type) -> dict[str, Value]:
    annotations = {}
    for base in our_classes(kind):
        annotations |= annotations_of(base)
    defaults = {}
    if issubclass(kind, msgspec.Struct):
        for field in msgspec.structs.fields(kind):
            if field.default is not msgspec.NODEFAULT:
                defaults[field.name] = field.default
            elif field.default_factory is not msgspec.NODEFAULT:
                defaults[field.name] = field.default_factory()
        if kind is not quayline.Message:
            annotations.pop("version", None)  # it is described once, and is not a field
    else:
        defaults = {name: getattr(kind, name) for name in annotations if hasattr(kind, name)}
    return {
        name: Value(annotation, defaults.get(name, inspect.Parameter.empty))
        for name, annotation in annotations.items()
        if not name.startswith("_")
    }


def members_of(kind: type) -> dict[str, Any]:
    """Its public methods and properties, but for those whose docstring begins "Internal"."""
    names = [name for base in our_classes(kind) for name in vars(base) if not name.startswith("_")]
    members = {name: getattr(kind, name) for name in names}
    return {
        name: member
        for name, member in members.items()
        if isinstance(member, property) or inspect.isroutine(member)
        if not (member.__doc__ or "").startswith("Internal")
    }


def pages() -> dict[str, str]:
    """Return the page that lists all names, and the pages that describe them."""
    texts, contents = {}, []
    for file, (title, _) in PAGES.items():
        names = [name for name, page in _page_of_each_name().items() if page == file]
        links = ", ".join(link(name, folder="api/") for name in names)
        contents += [f"## [{title}](api/{file})", links]
        blocks = [MARK, f"# {title}", "This is part of the [Python API](../api.md)."]
        for name in names:
            blocks += _entry(name, PUBLIC[name])
        texts[f"{FOLDER}/{file}"] = "\n\n".join(blocks).replace(f"]({file}#", "](#") + "\n"
    return {f"{FOLDER}.md": "\n\n".join([INTRODUCTION, *contents]) + "\n", **texts}


@functools.cache
def _page_of_each_name() -> dict[str, str]:
    """Return each name's page, in the order of `PAGES` and then in that of their source."""
    page_of = {key: file for file, (_, keys) in PAGES.items() for key in keys.split()}
    listed: dict[str, list[str]] = {key: [] for key in page_of}
    for name, module in public_homes().items():
        homes = [key for key in listed if "." in key or key in PACKAGES]
        homes = [home for home in homes if f"{module}.".startswith(f"{home}.")]
        if name not in listed and not homes:
            raise SystemExit(f"quayline.{name} is on no page. Add it to PAGES in {__file__}.")
        listed[name if name in listed else max(homes, key=len)].append(name)

    def place(name: str) -> tuple[bool, str, int]:
        module = sys.modules[public_homes()[name]]
        return not name.endswith("Result"), module.__name__, list(vars(module)).index(name)

    return {name: page_of[key] for key in listed for name in sorted(listed[key], key=place)}


def link(name: str, text: str = "", folder: str = "") -> str:
    """Link to a name. Anchors ignore case, so a function's has a suffix: `sweep` is not `Sweep`."""
    anchor = name.lower() if isinstance(PUBLIC[name], type) else f"{name}-function"
    return f"[`{text or name}`]({folder}{_page_of_each_name()[name]}#{anchor})"


def _linked_type(annotation: Any) -> str:
    """Write a type as code, with a link to the last public class that it mentions."""
    text = _type(annotation)
    classes = [word for word in re.findall(r"\w+", text) if isinstance(PUBLIC.get(word), type)]
    return link(classes[-1], text) if classes else f"`{text}`"


def _entry(name: str, thing: Any) -> list[str]:
    if not isinstance(thing, type):
        return [f"## `{name}` (function)", *_function(name, thing)]
    docstring = docstring_of(thing)
    blocks = [f"## `{name}`", docstring.text]
    if bases := [base.__name__ for base in thing.__bases__ if base.__name__ in PUBLIC]:
        blocks.append(f"A subclass of {', '.join(map(link, bases))}.")
    if constructor := constructor_of(thing):
        blocks += _table("parameter", docstring.args, parameters_of(constructor))
    fields, members = fields_of(thing), members_of(thing)
    described = {name: docstring.attributes.get(name, "") for name in fields}
    described |= parse(inspect.cleandoc(thing.__doc__ or "")).attributes
    blocks += _table("field", described, fields)
    properties = {key: own for key, own in members.items() if isinstance(own, property)}
    blocks += _table(
        "property",
        {key: _one_line(docstring_of(own).text) for key, own in properties.items()},
        {
            key: Value(annotations_of(own.fget)["return"], inspect.Parameter.empty)
            for key, own in properties.items()
        },
    )
    blocks += _raises(docstring)
    for key, member in members.items():
        if key not in properties:
            blocks += [f"### `{name}.{key}`", *_function(key, member)]
    return blocks


def _function(name: str, function: Callable[..., Any]) -> list[str]:
    docstring, parameters = docstring_of(function), parameters_of(function)
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty, default=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name in parameters
    ]
    result = _type(annotations_of(function)["return"])
    blocks = [f"```python\n{name}{inspect.Signature(bare)} -> {result}\n```", docstring.text]
    blocks += _table("parameter", docstring.args, parameters)
    if docstring.returns:
        blocks.append(f"**Returns:** {docstring.returns}")
    return blocks + _raises(docstring)


def _raises(docstring: Docstring) -> list[str]:
    lines = [
        f"- {link(error) if error in PUBLIC else f'`{error}`'}: {when}"
        for error, when in docstring.raises.items()
    ]
    return ["**Raises:**", "\n".join(lines)] if lines else []


def _table(title: str, meanings: dict[str, str], values: dict[str, Value]) -> list[str]:
    """A table with a row for each name. A column that would be blank is left out."""
    empty = inspect.Parameter.empty
    rows = []
    for name, meaning in meanings.items():
        annotation, default = values.get(name, Value(empty, empty))
        rows.append(
            {
                title: f"`{name}`",
                "type": "" if annotation is empty else _linked_type(annotation),
                "default": "" if default is empty else f"`{_default(default)}`",
                "meaning": meaning,
            }
        )
    if not rows:
        return []
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    # No way of writing a bar in a table's code works both on the site and in plain Markdown.
    return [table(columns, [[row[key].replace("|", "or") for key in columns] for row in rows])]


def _default(value: object) -> str:
    if isinstance(value, msgspec.Struct):
        return f"{type(value).__name__}()"
    return _type(value) if value is Any else repr(value).replace("'", '"')


def _type(annotation: Any) -> str:
    """An annotation as one would write it, the same on every version of Python."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation is None or annotation is type(None):
        return "None"
    if annotation is Ellipsis:
        return "..."
    if isinstance(annotation, list):
        return f"[{', '.join(map(_type, annotation))}]"
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(_type, arguments))
    if origin is typing.Literal:
        return " | ".join(map(_default, arguments))
    if origin is typing.ClassVar:
        return _type(arguments[0])
    name = (origin or annotation).__name__
    if name in ("ndarray", "NDArray"):
        return "ndarray"
    return f"{name}[{', '.join(map(_type, arguments))}]" if arguments else name
