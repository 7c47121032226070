"""Speed limit signs, with the message objects of NTCIP 1203."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any, NoReturn

from agents.freeway.interface import FreewayState
from broker.units import S_PER_MIN
from quayline.live.ntcip.objects import Device, Managed, Oid, Refused, Value, under

MESSAGES = 32
_CHANGEABLE, _CURRENT, _BLANK = 3, 5, 7  # the types of memory
_FOR_EVER_MIN = 65_535
_ACTIVATION = struct.Struct("!HBBHH4s")  # duration, priority, memory, number, CRC, address
_LONGEST_TEXT, _LONGEST_OWNER = 500, 127
_CENTRAL_MODE, _FULL_MATRIX = 4, 6
_NO_ERROR, _BAD_MULTI = 2, 5  # of dmsValidateMessageError
_TAG = re.compile(rb"\[\[|\]\]|\[[^\[\]]+\]")  # or a bracket of the text, which MULTI doubles
_NUMBER = re.compile(rb"(?<![\d.:/])\d{1,6}(?![\d:/]|\.\d)")
_NO_SPEED = re.compile(
    rb"\b(?:[A-Z]{1,2}-|(?:EXIT|LANES?|ROUTE|HWY|US|SR|JCT|JUNCTION)\s*)\d+\w*|\b[A-Z]\d+"
    rb"|[\d.]+\s*(?:KM(?!\s*/?\s*H)|M|MI|MILES?|FT|FEET|YDS|MINS?|MINUTES|LANES?|AM|PM|%)(?!\w)"
)


class Status(IntEnum):
    NOT_USED = 1
    MODIFYING = 2
    VALID = 4
    ERROR = 5
    MODIFY_REQUEST = 6
    VALIDATE_REQUEST = 7
    NOT_USED_REQUEST = 8


class _ActivationError(IntEnum):
    NONE = 2
    PRIORITY = 3
    MESSAGE_STATUS = 4
    MEMORY_TYPE = 5
    MESSAGE_NUMBER = 6
    MESSAGE_CRC = 7


def message_crc(text: bytes, beacon: int = 0, pixel_service: int = 0) -> int:
    """Return a message's CRC: 0x1021 reflected, from 0xFFFF, inverted and swapped."""
    crc = 0xFFFF
    for byte in (*text, beacon, pixel_service):
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0x8408 if crc & 1 else crc >> 1
    return int.from_bytes((crc ^ 0xFFFF).to_bytes(2, "little"))


def limit_in(text: bytes) -> int | None:
    """Return the first number in a sign's text that is no distance, time, lane or road's name."""
    number = _NUMBER.search(_NO_SPEED.sub(b" ", _TAG.sub(b" ", text).upper()))
    return (int(number[0]) or None) if number else None


@dataclass
class _Message:
    text: bytes = b""
    owner: bytes = b""
    beacon: int = 0
    pixel_service: int = 0
    priority: int = 1
    status: int = Status.NOT_USED.value

    @property
    def crc(self) -> int:
        is_valid = self.status == Status.VALID
        return message_crc(self.text, self.beacon, self.pixel_service) if is_valid else 0


@dataclass
class _Memory:
    messages: dict[int, _Message] = field(default_factory=dict)
    shown: _Message = field(default_factory=lambda: _Message(status=Status.VALID.value))
    activation: bytes = _ACTIVATION.pack(_FOR_EVER_MIN, 1, _BLANK, 1, 0, bytes(4))
    until_s: float = math.inf


_COLUMNS = {
    3: ("dmsMessageMultiString", "text", range(_LONGEST_TEXT + 1)),
    4: ("dmsMessageOwner", "owner", range(_LONGEST_OWNER + 1)),
    5: ("dmsMessageCRC", "crc", None),
    6: ("dmsMessageBeacon", "beacon", range(2)),
    7: ("dmsMessagePixelService", "pixel_service", range(2)),
    8: ("dmsMessageRunTimePriority", "priority", range(1, 256)),
    9: ("dmsMessageStatus", "status", range(Status.MODIFY_REQUEST, Status.NOT_USED_REQUEST + 1)),
}


class Sign(Device):
    """A sign whose limit is the speed in the text that it shows."""

    kind = "sign"
    memory: _Memory

    def __init__(self, name: str, start_s: float, case: str, *, unit_kph: float) -> None:
        super().__init__(name, start_s, case)
        self.memory, self._unit_kph = _Memory(), unit_kph
        self._validation_error, self._activation_error = _NO_ERROR, _ActivationError.NONE

    def update(self, state: FreewayState) -> None:
        if state.time_s >= self.memory.until_s:
            self.memory = _Memory(self.memory.messages)

    @property
    def limit_kph(self) -> float | None:
        limit = limit_in(self.memory.shown.text)
        return limit and self._unit_kph * limit

    def objects(self) -> Iterator[tuple[Oid, Managed]]:
        yield from super().objects()
        size = range(_ACTIVATION.size, _ACTIVATION.size + 1)
        scalars = {
            "3.1.2": Managed("dmsSignType.0", lambda: _FULL_MATRIX),
            "3.5.2": Managed("dmsNumChangeableMsg.0", self._messages_in_use),
            "3.5.3": Managed("dmsMaxChangeableMsg.0", lambda: MESSAGES),
            "3.5.9": Managed("dmsValidateMessageError.0", lambda: self._validation_error),
            "3.6.1": Managed("dmsControlMode.0", lambda: _CENTRAL_MODE),
            "3.6.3": Managed(
                "dmsActivateMessage.0", lambda: self.memory.activation, self._activate, size
            ),
            "3.6.4": Managed("dmsMessageTimeRemaining.0", self._minutes_left),
            "3.6.5": Managed("dmsMsgTableSource.0", lambda: self.memory.activation[3:8]),
            "3.6.17": Managed("dmsActivateMsgError.0", lambda: self._activation_error.value),
        }
        yield from ((under(path, 0), own) for path, own in scalars.items())
        rows = [(_CHANGEABLE, number) for number in range(1, MESSAGES + 1)] + [(_CURRENT, 1)]
        for column, (name, attribute, allowed) in _COLUMNS.items():
            for row in rows:
                own = Managed(f"{name}.{row[0]}.{row[1]}", partial(self._read, row, attribute))
                if allowed and row[0] == _CHANGEABLE:
                    write = partial(self._write, row[1], attribute)
                    own = replace(own, write=write, allowed=allowed)
                yield under(f"3.5.8.1.{column}", *row), own

    def _messages_in_use(self) -> int:
        return sum(own.status == Status.VALID for own in self.memory.messages.values())

    def _minutes_left(self) -> int:
        left_s = self.memory.until_s - self.time_s
        return math.ceil(left_s / S_PER_MIN) if left_s < math.inf else _FOR_EVER_MIN

    def _read(self, row: tuple[int, int], attribute: str) -> Value:
        memory = self.memory
        message = memory.shown if row[0] == _CURRENT else memory.messages.get(row[1], _Message())
        value: Value = getattr(message, attribute)
        return value

    def _write(self, number: int, attribute: str, value: Any) -> None:
        """Follow the standard's states: a message is changed only after a request to modify it."""
        message = self.memory.messages.setdefault(number, _Message())
        if attribute == "status" and value == Status.MODIFY_REQUEST:
            message.status = Status.MODIFYING.value
        elif attribute == "status" and value == Status.NOT_USED_REQUEST:
            del self.memory.messages[number]
        elif message.status != Status.MODIFYING:
            raise Refused("badValue" if attribute == "status" else "genErr")
        elif attribute == "status":
            is_valid = not re.search(rb"[\[\]]", _TAG.sub(b"", message.text))
            message.status = (Status.VALID if is_valid else Status.ERROR).value
            self._validation_error = _NO_ERROR if is_valid else _BAD_MULTI
        else:
            setattr(message, attribute, value)

    def _activate(self, code: bytes) -> None:
        minutes, priority, memory_type, number, crc, _ = _ACTIVATION.unpack(code)
        memory = self.memory
        if memory_type == _BLANK:
            message = _Message(priority=1, status=Status.VALID.value)
        elif memory_type != _CHANGEABLE:
            self._refuse(_ActivationError.MEMORY_TYPE)
        elif not 1 <= number <= MESSAGES:
            self._refuse(_ActivationError.MESSAGE_NUMBER)
        elif (message := memory.messages.get(number, _Message())).status != Status.VALID:
            self._refuse(_ActivationError.MESSAGE_STATUS)
        elif crc != message.crc:
            self._refuse(_ActivationError.MESSAGE_CRC)
        if priority < memory.shown.priority:
            self._refuse(_ActivationError.PRIORITY)
        memory.shown, memory.activation = replace(message), code
        memory.until_s = math.inf if minutes == _FOR_EVER_MIN else self.time_s + S_PER_MIN * minutes
        self._activation_error = _ActivationError.NONE

    def _refuse(self, error: _ActivationError) -> NoReturn:
        self._activation_error = error
        raise Refused("genErr")
