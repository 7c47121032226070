"""What a vehicle of each of SUMO's emission classes emits on a level road, from SUMO's own model.

A running SUMO could be asked, but that question changes what it later answers a script.
"""

import tempfile
from functools import cache
from pathlib import Path

from sumo_net import programs

_TOP_SPEED_MS, _HARDEST_MS2 = 70, 5
_SPEED_STEP_MS, _CHANGE_STEP_MS2 = 0.5, 0.1
_GASES = ("CO2", "NOx")


@cache
def _table(emission_class: str) -> dict[tuple[int, int, str], float]:
    """Return mg/s by the steps of speed and of acceleration, and by gas. Raises `SumoError`."""
    grid = {"v-min": 0, "v-max": _TOP_SPEED_MS, "v-step": _SPEED_STEP_MS, "s-min": 0, "s-max": 0}
    grid |= {"a-min": -_HARDEST_MS2, "a-max": _HARDEST_MS2 + 0.01, "a-step": _CHANGE_STEP_MS2}
    flags = [f"--{name}={value}" for name, value in grid.items()]
    flags += [f"--emission-class={emission_class}", "--output-file=map.csv"]
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        programs.run_program("emissionsMap", *flags, folder=Path(scratch))
        rows = (line.split(";") for line in Path(scratch, "map.csv").read_text().splitlines())
    return {
        (round(float(ms) / _SPEED_STEP_MS), round(float(ms2) / _CHANGE_STEP_MS2), gas): float(mg)
        for ms, ms2, _, gas, mg in rows
        if gas in _GASES
    }


def emitted_mg_s(emission_class: str, speed_ms: float, acceleration_ms2: float) -> list[float]:
    """Return the CO₂ and the NOx in a second. Raises `SumoError` if SUMO lacks the class."""
    speed = round(min(max(speed_ms, 0), _TOP_SPEED_MS) / _SPEED_STEP_MS)
    change = round(min(max(acceleration_ms2, -_HARDEST_MS2), _HARDEST_MS2) / _CHANGE_STEP_MS2)
    return [_table(emission_class)[speed, change, gas] for gas in _GASES]
