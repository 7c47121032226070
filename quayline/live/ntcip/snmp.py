"""Answers one packet of SNMP version 1 on a device's behalf, with pysnmp's encoding.

pysnmp takes a millisecond for a poll, and a central system may poll a hundred devices at once. So
what it has decoded and encoded is cached, and only the frames around it are handled here.
"""

import hmac
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.api import v1

from broker.errors import QuaylineError
from quayline.live.ntcip.objects import Device, Oid, Refused, Value
from quayline.results.live_summary import FieldCommand

MOST_BYTES = 8192  # of a request, and of an answer
_REQUESTS = (v1.GetRequestPDU, v1.GetNextRequestPDU, v1.SetRequestPDU)
_ERRORS = ("", "tooBig", "noSuchName", "badValue", "readOnly", "genErr")  # by their numbers
_SEQUENCE, _RESPONSE, _LONG = 0x30, 0xA2, 0x80
_MOST_SHOWN, _MOST_CACHED = 200, 4096


class Ignored(QuaylineError):
    """A packet gets no answer. The text is the reason, as `TurnedAway` counts it."""


class Reply(NamedTuple):
    packet: bytes
    commands: list[FieldCommand]


class _Request(NamedTuple):
    kind: type
    community: bytes
    values: list[tuple[Oid, object]]


def answer(packet: bytes, device: Device, community: bytes) -> Reply:
    """Carry out a request, and return the answer. Raises `Ignored`."""
    if len(packet) > MOST_BYTES:
        raise Ignored("oversized")
    try:
        [message] = _parts(packet)
        version, *rest = _parts(message.content)
        if any(version.content):
            raise Ignored("protocol")
        given, pdu = rest
        number, _, _, bindings = _parts(pdu.content)
        unnumbered = _framed(pdu.tag, *map(_integer, (0, 0, 0)), bindings.whole)
        request = _decoded(_framed(message.tag, version.whole, given.whole, unnumbered))
    except Ignored:
        raise
    except Exception:  # pyasn1 raises many kinds, for bytes that are not what they claim to be
        raise Ignored("malformed") from None
    if not hmac.compare_digest(request.community, community):
        raise Ignored("community")

    def response(error: str, index: int, found: bytes) -> bytes:
        status = map(_integer, (_ERRORS.index(error), index))
        return _framed(
            _SEQUENCE, version.whole, given.whole, _framed(_RESPONSE, number.whole, *status, found)
        )

    is_set, error, index, found = request.kind is v1.SetRequestPDU, "", 0, bindings.whole
    try:
        if is_set:
            device.set(request.values)
        else:
            objects = device.get(
                [oid for oid, _ in request.values], is_next=request.kind is v1.GetNextRequestPDU
            )
            found = _framed(
                _SEQUENCE, *(_binding(oid, own.read(), own.syntax) for oid, own in objects)
            )
    except Refused as refusal:
        error, index = refusal.error, refusal.index
    if len(encoded := response(error, index, found)) > MOST_BYTES:
        encoded = response("tooBig", 0, bindings.whole)
    return Reply(encoded, [_command(device, *own, error) for own in request.values if is_set])


class _Part(NamedTuple):
    tag: int
    content: bytes
    whole: bytes


def _parts(data: bytes) -> Iterator[_Part]:
    """Yield the values that follow one another in BER. Raises if one is cut short."""
    while data:
        size, start = data[1], 2
        if size >= _LONG:
            start += size - _LONG
            size = int.from_bytes(data[2:start])
        if start + size > len(data):
            raise ValueError("cut short")
        yield _Part(data[0], data[start : start + size], data[: start + size])
        data = data[start + size :]


def _framed(tag: int, *parts: bytes) -> bytes:
    size = sum(map(len, parts))
    length = bytes([size]) if size < _LONG else bytes([_LONG + 3]) + size.to_bytes(3)
    return b"".join((bytes([tag]), length, *parts))


@lru_cache(_MOST_CACHED)
def _decoded(packet: bytes) -> _Request:
    message, _ = decoder.decode(packet, asn1Spec=v1.Message())
    if not isinstance(pdu := v1.apiMessage.get_pdu(message), _REQUESTS):
        raise Ignored("malformed")
    values = [(tuple(oid), _plain(value)) for oid, value in v1.apiPDU.get_varbinds(pdu)]
    return _Request(type(pdu), bytes(message["community"]), values)


@lru_cache(_MOST_CACHED)
def _integer(number: int) -> bytes:
    return bytes(encoder.encode(v1.Integer(number)))


@lru_cache(_MOST_CACHED)
def _binding(oid: Oid, value: Value, syntax: str) -> bytes:
    kind = v1.OctetString if isinstance(value, bytes) else v1.ObjectIdentifier
    typed = (getattr(v1, syntax or "Integer") if isinstance(value, int) else kind)(value)
    return _framed(_SEQUENCE, encoder.encode(v1.ObjectIdentifier(oid)), encoder.encode(typed))


def _plain(value: Any) -> object:
    """Return an integer or a string of octets as Python's. No object here takes any other type."""
    if value.tagSet == v1.Integer.tagSet:
        return int(value)
    return bytes(value) if value.tagSet == v1.OctetString.tagSet else None


def _command(device: Device, oid: Oid, value: object, error: str) -> FieldCommand:
    name = device.table[oid].name if oid in device.table else ".".join(map(_digits, oid))
    if isinstance(value, bytes):
        text = value.decode("ascii") if value.isascii() else ""
        value = text if text and text.isprintable() else value.hex()
    shown = _digits(value) if isinstance(value, int) else str(value or "")
    return FieldCommand(device.name, name[:_MOST_SHOWN], shown[:_MOST_SHOWN], error)


def _digits(number: int) -> str:
    """Write a number from outside. Python refuses to write a very long one in decimal."""
    return str(number) if number.bit_length() <= 64 else hex(number)
