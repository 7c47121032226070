"""Reads a user's TOML file, applies `--set KEY=VALUE` to it, and gathers what is wrong with it."""

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from broker.errors import InputError, suggest
from broker.options import option, option_with
from scenarios.formats.convert import MAX_ENTRIES, Key
from scenarios.formats.table import raise_all
from scenarios.formats.text import read_text

_PART = re.compile(r'"([^"]*)"|([^."]+)')


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that names need no quotes."""
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    if text.startswith('"') and re.search(r"\b[A-Za-z]:\\[^\\]", text):
        return text  # TOML would take C:\temp for a tab
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"\s*[+-]?(\.\d+|\d+\.)\s*", text) else text


def split_key(dotted: str) -> Key:
    key = tuple(quoted or bare.strip() for quoted, bare in _PART.findall(dotted))
    if not key:
        raise InputError(
            f"{option('set')} needs a key, as in {option_with('set', {'duration_h': 0.5})}, "
            f'but the key is "{dotted}".'
        )
    return key


def put(data: Any, key: Key, value: Any, done: Key = (), *, given_in: str = "set") -> list[Key]:
    """Set the value, and return the keys that it went to.

    In a list, a part of the key is an entry's name, its number from 1, or * for all entries.
    Errors name the option `given_in`.
    """
    part, rest = key[0], key[1:]
    where = option(given_in, ".".join((*done, *key)))
    if isinstance(data, dict):
        places: list[Any] = [part]
        if rest:
            data.setdefault(part, {})
    elif isinstance(data, list):
        names = [str(e.get("name", "")) if isinstance(e, dict) else "" for e in data]
        numbers = [str(number) for number in range(1, len(data) + 1)]
        labels = names if part in names else numbers
        places = [index for index, label in enumerate(labels) if part in (label, "*")]
        if not places:
            choices = [name or number for name, number in zip(names, numbers, strict=True)]
            raise InputError(f'{where}: {done[-1]} has no entry "{part}". {suggest(part, choices)}')
    else:
        raise InputError(f"{where}: {'.'.join(done)} is a value, so it has no keys inside.")
    reached: list[Key] = []
    for place in places:
        here = (*done, place if isinstance(place, str) else str(place + 1))
        if rest:
            reached += put(data[place], rest, value, here, given_in=given_in)
        else:
            data[place] = value
            reached.append(here)
    return reached


BUNDLED = Path(__file__).parents[1] / "bundled"
MAX_LINES = 500_000
_MOST_FAULTS = 200  # each may cost a search for what was meant


class Origin(NamedTuple):
    """The caller's option that gave a key its value."""

    option: str  # as a message words it
    key: Key = ()  # the key that the option names, if it names one


def label_of(path: Path) -> str:
    """A file as a message names it. A bundled one goes by its name."""
    return path.parent.name if path.is_relative_to(BUNDLED) else str(path)


class Faults:
    """Gathers complaints, each with where its key came from: the file or the caller's option."""

    def __init__(self, path: Path) -> None:
        self._label = label_of(path)
        self.files = [path.absolute()]  # with any bases
        self._problems: list[str] = []
        self.origins: dict[Key, Origin] = {}
        self.inherited: dict[Key, Path] = {}  # the keys that come from a base, with its file

    def __call__(self, key: Key, problem: str) -> None:
        dotted = ".".join(key)
        related = (
            origin
            for given, origin in self.origins.items()
            if key[: len(given)] == given or given[: len(key)] == key
        )
        if (origin := next(related, None)) is None:
            bases = (self.inherited.get(key[:depth]) for depth in range(len(key), 0, -1))
            base = next(filter(None, bases), None)
            where = f"{label_of(base) if base else self._label}, {dotted}"
        elif origin.key and key[0] == origin.key[0] and len(key) > len(origin.key):
            where = f"{origin.option}, {dotted}"
        else:
            where = origin.option
        self._problems.append(f"{where}: {problem}")
        if len(self._problems) >= _MOST_FAULTS:
            raise_all(self._problems, are_all=False)

    @property
    def has_any(self) -> bool:
        return bool(self._problems)

    def raise_any(self) -> None:
        raise_all(list(dict.fromkeys(self._problems)))


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    text = read_text(path)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_LINES:,} lines.")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_hint(line)}") from None
    if isinstance(version := data.get("format"), int) and version > newest_format:
        raise InputError(
            f"{path} has format {version}, but this Quayline reads up to {newest_format}. "
            "Upgrade it."
        )
    tables = [data]
    while tables:
        if len(table := tables.pop()) > MAX_ENTRIES:
            raise InputError(f"{path}: a table has more than the limit of {MAX_ENTRIES:,} keys.")
        for value in table.values():
            entries = value if isinstance(value, list) else [value]
            tables += [entry for entry in entries if isinstance(entry, dict)]
    return data


def _toml_hint(line: str) -> str:
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f'Use straight quotes (") in: {line:.80}'
    if "\xa0" in line:
        return f"Retype the spaces, as one is a non-breaking one, in: {line:.80}"
    if re.search(r"=\s*\d+,\d+\s*(#|$)", line):
        return f"Write numbers with a decimal point and no commas in: {line:.80}"
    if "\\" in line:
        return f"Write paths with / or in single quotes in: {line:.80}"
    return f"Fix this line: {line:.80}" if line else "Look for an unclosed quote or bracket."
