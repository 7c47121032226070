"""Where each of a scenario's keys was given, and the comment beside it, which names its source."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from broker.errors import InputError
from scenarios.formats.convert import Key
from scenarios.formats.text import read_text
from scenarios.formats.toml_file import label_of

SOURCES_FILE = "sources.json"
CALLER = "the command"
_MOST_BYTES = 300_000  # a larger file is a list that some program wrote, and is slow to read so
_DESCRIBED = ("duration_h", "start_h", "start_date", "disruptions")


class Source(NamedTuple):
    given_in: str
    comment: str


@dataclass(frozen=True)
class Provenance:
    """The files of a scenario, the most specific first, and the keys that the caller set."""

    files: tuple[Path, ...] = ()
    set_keys: tuple[Key, ...] = ()
    _found: dict[str, Source] = field(default_factory=dict, compare=False)

    def sources(self) -> dict[str, Source]:
        """Return those of every key that was given, by its dotted name."""
        if not self._found:
            for path in reversed(self.files):
                self._found.update(_of_file(path))
            for dotted in map(".".join, self.set_keys):
                for inner in [key for key in self._found if key.startswith(f"{dotted}.")]:
                    del self._found[inner]
                self._found[dotted] = Source(CALLER, "")
        return self._found

    def source_of(self, *spellings: Key) -> Source | None:
        """Return that of a key or else of the list that holds it, or None for a default."""
        sources = self.sources()
        for depth in range(len(spellings[0]), 0, -1):
            for key in reversed(spellings):
                found = sources.get(".".join(key[:depth]))
                if found and (depth == len(key) or found.given_in == CALLER):
                    return found
        return None

    @property
    def is_description_stale(self) -> bool:
        """Whether the run's times or disruptions were changed after its description was written."""
        places = [own.given_in for own in self.sources().values()]  # bases first
        order = list(dict.fromkeys(place for place in places if place != CALLER))
        written = self.sources().get("description")
        if not written or written.given_in == CALLER:
            return False
        later = [*order[order.index(written.given_in) + 1 :], CALLER]
        described = (own for key, own in self.sources().items() if key.split(".")[0] in _DESCRIBED)
        return any(own.given_in in later for own in described)

    def save(self, folder: Path) -> None:
        """Keep them beside a saved scenario, which has no comments."""
        (folder / SOURCES_FILE).write_bytes(msgspec.json.encode(self.sources()))


def _of_file(path: Path) -> Mapping[str, Source]:
    import tomlkit

    with contextlib.suppress(OSError, msgspec.DecodeError):
        kept = path.with_name(SOURCES_FILE).read_bytes() if path.name == "scenario.toml" else b""
        return msgspec.json.decode(kept, type=dict[str, Source])
    with contextlib.suppress(OSError, ValueError, InputError):
        if path.stat().st_size <= _MOST_BYTES:
            name = Path(label_of(path)).name
            name = f"{path.resolve().parent.name}/{name}" if name == "scenario.toml" else name
            found = _comments(tomlkit.parse(read_text(path)).body, (), [])
            return {".".join(key): Source(name, comment) for key, comment in found}
    return {}


def _comments(body: Any, table: Key, above: list[str]) -> Iterator[tuple[Key, str]]:
    """Yield each key with the comment after it, or else with those above it or its table.

    `above` holds the comment lines since the last blank line, and carries over between tables.
    """
    from tomlkit import items

    for name, item in body:
        key = (*table, name.key) if name else table
        if isinstance(item, items.Whitespace):
            above.clear()
        elif isinstance(item, items.Comment):
            above.append(_text(item))
        elif isinstance(item, items.AoT):
            for number, entry in enumerate(item.body, 1):
                yield from _comments(entry.value.body, (*key, str(number)), above)
        elif isinstance(item, items.Table):
            yield from _comments(item.value.body, key, above)
        elif name:
            comment = _text(item) or " ".join(above)
            yield from ((leaf, comment) for leaf, _ in leaves(item.unwrap(), key))


def _text(item: Any) -> str:
    return str(item.trivia.comment).lstrip("# ").strip()


def leaves(data: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Yield each value inside tables and lists of tables, whose entries count from 1."""
    if isinstance(data, dict):
        for name, own in data.items():
            yield from leaves(own, (*key, name))
    elif isinstance(data, list | tuple) and data and all(isinstance(own, dict) for own in data):
        for number, own in enumerate(data, 1):
            yield from leaves(own, (*key, str(number)))
    else:
        yield key, data
