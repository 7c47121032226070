"""The ways in which a detector fails, and by how much a noisy or a chattering one is off.

A script's process loads this too, so it needs no library. The sizes are assumed.
"""

import random
from typing import Literal, NamedTuple

Fault = Literal["dead", "stuck", "noisy", "chattering"]

_NOISE = 0.25  # the standard deviation of each reading, as a share of it
_PULSES = (2, 4)  # for each vehicle, at a loop that chatters
_COVERED = (0.5, 1)  # of the true occupancy, since the pulses have gaps between them


class Errors(NamedTuple):
    """The factors on one reading's true values."""

    vehicles: float
    occupancy: float
    speed: float


def drawn_errors(fault: Fault, rng: random.Random) -> Errors:
    """Draw the errors of one reading of a noisy or a chattering detector."""
    if fault == "chattering":
        return Errors(rng.uniform(*_PULSES), rng.uniform(*_COVERED), 1)
    return Errors(*(max(0, rng.gauss(1, _NOISE)) for _ in Errors._fields))
