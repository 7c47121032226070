"""Saves an agent's state as MessagePack, and restores it exactly or not at all.

A built-in agent's state is one struct, which `decode_state` reads. A user's agent or strategy is
saved attribute by attribute, with their types. Restoring those imports nothing and calls no
constructor of the user's. An object whose state cannot be saved or restored is rebuilt by replaying
the journal.
"""

import random
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from broker.errors import StateError

_ATOMS = (type(None), bool, float, str, bytes)
_ROWS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MAPS: dict[str, Any] = {kind.__name__: kind for kind in (dict, Counter, OrderedDict)}
_FACTORIES: dict[str, Any] = {f.__name__: f for f in (int, float, str, list, dict, set, deque)}
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def save_attributes(owner: object, leave_out: Collection[str] = ()) -> bytes:
    """Encode an object's attributes or `__getstate__`. A `StateError` names the one that fails."""
    if hasattr(owner, "__setstate__"):
        state = owner.__getstate__()
    else:
        state = {k: v for k, v in _attributes(owner).items() if k not in leave_out}
    try:
        return msgspec.msgpack.encode(_Packer(owner).pack(state, "self", top=True))
    except (RecursionError, UnicodeError) as error:
        raise StateError(f"its attributes cannot be saved: {error}") from None


def restore_attributes(owner: object, saved: bytes, leave_out: Collection[str] = ()) -> None:
    """Give a fresh object its saved attributes. Raises `StateError` if they no longer fit it."""
    try:
        state = _unpack(msgspec.msgpack.decode(saved), type(owner).__module__)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise StateError(f"its saved attributes no longer fit its code: {error}") from None
    if hasattr(owner, "__setstate__"):
        owner.__setstate__(state)
        return
    # One that was saved and that the constructor does not set may have been set in a later step.
    for name in _attributes(owner):
        if name not in state and name not in leave_out:
            raise StateError(f"its saved attributes no longer fit its code: {name} was not stored")
    for name, value in state.items():
        object.__setattr__(owner, name, value)


def _attributes(owner: object) -> dict[str, Any]:
    state = object.__getstate__(owner)  # with slots, it is a pair of dictionaries
    parts = state if isinstance(state, tuple) else (state,)
    return {name: value for part in parts for name, value in (part or {}).items()}


class _Packer:
    def __init__(self, owner: object) -> None:
        self._home = type(owner).__module__
        self._seen: dict[int, tuple[str, object]] = {id(owner): ("self", owner)}

    def pack(self, value: Any, path: str, top: bool = False) -> Any:
        kind, numpy = type(value), sys.modules.get("numpy")
        if kind in _ATOMS or (kind is int and abs(value) < 2**63):
            return value
        if kind is int:
            return ["int", hex(value)]
        is_scalar = numpy and isinstance(value, numpy.generic)
        if not (is_scalar or isinstance(value, tuple | frozenset | Path) or _is_frozen(value)):
            first = self._seen.setdefault(id(value), (path, value))[0]
            if first != path:
                raise StateError(f"{path} and {first} are one object, which would come back as two")
        if kind in _ROWS.values() or kind is deque:
            items = [self.pack(item, f"{path}[{i}]") for i, item in enumerate(value)]
            return [kind.__name__, items, getattr(value, "maxlen", None)]
        factory = getattr(value, "default_factory", None) if kind is defaultdict else None
        if kind in _MAPS.values() or factory in _FACTORIES.values():
            pairs = [
                (self.pack(k, path), self.pack(v, f"{path}.{k}" if top else f"{path}[{k!r}]"))
                for k, v in value.items()
            ]
            return [kind.__name__, pairs, factory and factory.__name__]
        if isinstance(value, Path):
            return ["Path", str(value)]
        if kind is random.Random:
            return ["Random", self.pack(value.getstate(), path)]
        if numpy and (is_scalar or kind is numpy.ndarray) and value.dtype.kind in "biufcU":
            return ["array", value.dtype.str, None if is_scalar else value.shape, value.tobytes()]
        if numpy and kind.__module__.startswith("numpy.random") and kind.__name__ == "Generator":
            return ["Generator", self.pack(value.bit_generator.state, f"{path}.state")]
        module = "" if kind.__module__ == self._home else kind.__module__
        if isinstance(value, msgspec.Struct) and kind.__qualname__.isidentifier():
            fields = msgspec.structs.asdict(value)
        elif not module and kind.__qualname__.isidentifier() and _is_python(kind):
            fields = _attributes(value)
        else:
            raise StateError(f"{path} is a {kind.__name__}, which is not plain data")
        packed = {name: self.pack(field, f"{path}.{name}") for name, field in fields.items()}
        return ["object", module, kind.__name__, packed]


def _is_python(kind: Any) -> bool:
    """Whether all that its objects hold is in their attributes."""
    return kind.__new__ is object.__new__


def _is_frozen(value: object) -> bool:
    return isinstance(value, msgspec.Struct) and value.__struct_config__.frozen


def _unpack(data: Any, home: str) -> Any:
    match data:
        case ["int", digits]:
            return int(digits, 16)
        case ["deque", items, most]:
            return deque((_unpack(item, home) for item in items), most)
        case [tag, items, None] if tag in _ROWS:
            return _ROWS[tag](_unpack(item, home) for item in items)
        case [_, pairs, factory] if isinstance(pairs, list):
            plain = {_unpack(key, home): _unpack(value, home) for key, value in pairs}
            return defaultdict(_FACTORIES[factory], plain) if factory else _MAPS[data[0]](plain)
        case ["Path", text]:
            return Path(text)
        case ["Random", state]:
            (rng := random.Random()).setstate(_unpack(state, home))
            return rng
        case ["array", dtype, shape, content]:
            import numpy

            flat = numpy.frombuffer(content, dtype)
            return flat[0] if shape is None else flat.reshape(shape).copy()
        case ["Generator", packed]:
            import numpy

            state = _unpack(packed, home)
            bits = getattr(numpy.random, _GENERATORS[_GENERATORS.index(state["bit_generator"])])()
            bits.state = state
            return numpy.random.Generator(bits)
        case ["object", module, name, packed]:
            kind = vars(sys.modules[module or home])[name]
            fields = {key: _unpack(value, home) for key, value in packed.items()}
            if issubclass(kind, msgspec.Struct):
                if mismatch := field_mismatch(fields, kind.__struct_fields__, name):
                    raise TypeError(mismatch)
                return kind(**fields)
            if kind.__module__ != home:
                raise TypeError(f"{name} is not a class of its own")
            made = object.__new__(kind)
            for key, value in fields.items():
                object.__setattr__(made, key, value)
            return made
    return data


T = TypeVar("T")


def decode_state(saved: bytes, kind: type[T]) -> T:
    """Decode MessagePack that was encoded from a `kind`.

    msgspec alone would give a missing field its default and skip an unknown one. For a checkpoint
    that would be a wrong result with no warning, for instance after a field has been renamed.

    Raises:
        StateError: The data is damaged, or a struct in it has other fields than its class has now.
    """
    try:
        state = msgspec.msgpack.decode(saved, type=kind)
        today = msgspec.msgpack.encode(state)
        if today == saved:
            return state
        stored, decoded = msgspec.msgpack.decode(saved), msgspec.msgpack.decode(today)
    except (msgspec.DecodeError, RecursionError) as error:
        raise StateError(f"its stored state no longer fits its code: {error}") from None
    if mismatch := next(_mismatches(stored, decoded, "state"), None):
        raise StateError(f"its stored state no longer fits its code: {mismatch}")
    return state


def field_mismatch(stored: Any, expected: Any, path: str) -> str | None:
    """Describe the first name that is in only one of two collections of field names.

    A field whose stored name begins with + is newer than some checkpoints, and right by default.
    """
    for name in expected:
        if name not in stored and not str(name).startswith("+"):
            return f"{path}.{name} was not stored"
    for name in stored:
        if name not in expected:
            return f"{path}.{name} was stored, but no longer exists"
    return None


def _mismatches(stored: Any, decoded: Any, path: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(decoded, dict):
        if mismatch := field_mismatch(stored, decoded, path):
            yield mismatch
            return
        for name, value in stored.items():
            yield from _mismatches(value, decoded[name], f"{path}.{name}")
    elif isinstance(stored, list) and isinstance(decoded, list):
        for number, (before, after) in enumerate(zip(stored, decoded, strict=False)):
            if isinstance(before, dict | list):
                yield from _mismatches(before, after, f"{path}[{number}]")
