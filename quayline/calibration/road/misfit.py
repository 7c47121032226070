"""How far a simulated day is from the observed ones, and the slope of that by each reading."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from agents.metanet.layout import Floats
from quayline.calibration.road.grids import GOOD_GEH, JAM_KPH, Grids, hourly, known_mean, signed_geh

_HALF_HOUR_WEIGHT = 0.2  # of a half hour's flow, beside an hour's
_FAR_GEH_WEIGHT = 0.015  # for each unit of GEH, so that a distant count still pulls
_JAM_WEIGHT, _FREE_WEIGHT = 5, 1.5  # jams are rare, and a weak one is lost on a lighter day
_JAM_WIDTH_KPH = 7
_SPEED_WEIGHT = 0.6  # of a half hour
_TOO_SLOW_WEIGHT = 0.15  # at the same flow, METANET's queues are slower than real ones
_SPEED_NOISE = 0.15
_CRAWL_KPH = 3
_FREE_KPH = JAM_KPH + 10  # above this, speeds say nothing of queues


class Misfit(NamedTuple):
    """The slopes are by station and half hour."""

    total: float
    by_flow: Floats
    by_speed: Floats


def misfit(observed: Grids, flows_vph: Floats, speeds_kph: Floats) -> Misfit:
    """Add up the errors in flow, in whether each hour is a jam, and in the speed of queues."""
    in_hours, by_hourly_flow = _flows(hourly(flows_vph), hourly(observed.flows_vph))
    in_halves, by_flow = _flows(flows_vph, observed.flows_vph)
    in_jams, by_hourly_speed = _jams(hourly(speeds_kph), hourly(observed.speeds_kph))
    in_speeds, by_speed = _speeds(speeds_kph, observed.speeds_kph)
    return Misfit(
        in_hours + _HALF_HOUR_WEIGHT * in_halves + in_jams + in_speeds,
        by_hourly_flow.repeat(2, axis=1) / 2 + _HALF_HOUR_WEIGHT * by_flow,
        by_hourly_speed.repeat(2, axis=1) / 2 + by_speed,
    )


def _over_days(errors: Floats, slopes: Floats) -> tuple[float, Floats]:
    return float(np.nansum(known_mean(errors))), np.nan_to_num(known_mean(slopes))


def _flows(simulated: Floats, observed: Floats) -> tuple[float, Floats]:
    """An error levels off beyond a GEH of 5, since such a count is likely to be wrong itself."""
    simulated = simulated.clip(1)
    geh, total = signed_geh(simulated, observed), simulated + observed
    spread, rounded = geh**2 + GOOD_GEH**2, np.hypot(geh, 1)
    by_geh = 2 * geh * GOOD_GEH**2 / spread**2 + _FAR_GEH_WEIGHT * geh / rounded
    errors = geh**2 / spread + _FAR_GEH_WEIGHT * (rounded - 1)
    return _over_days(errors, by_geh * (np.sqrt(2 / total) - geh / (2 * total)))


def _jams(simulated: Floats, observed: Floats) -> tuple[float, Floats]:
    """The logistic loss against what most days show. An hour with a tie is left out."""
    share = known_mean(np.where(np.isnan(observed), np.nan, observed < JAM_KPH))
    sign = np.nan_to_num(np.sign(share - 0.5))
    wrongness = sign * (simulated - JAM_KPH) / _JAM_WIDTH_KPH
    weights = np.where(sign > 0, _JAM_WEIGHT, _FREE_WEIGHT)
    errors = weights * np.abs(sign) * np.logaddexp(0, wrongness)
    return float(errors.sum()), weights * sign * expit(wrongness) / _JAM_WIDTH_KPH


def _speeds(simulated: Floats, observed: Floats) -> tuple[float, Floats]:
    """An error is a ratio of speeds, since half the speed is twice the time in a queue."""
    simulated = simulated.clip(_CRAWL_KPH, _FREE_KPH)
    miss = np.log(simulated / observed.clip(_CRAWL_KPH, _FREE_KPH))
    rounded = np.hypot(miss, _SPEED_NOISE)
    weights = np.where(miss < 0, _TOO_SLOW_WEIGHT, _SPEED_WEIGHT)
    return _over_days(
        weights * (rounded - _SPEED_NOISE),
        weights * miss / rounded / simulated * (simulated > _CRAWL_KPH) * (simulated < _FREE_KPH),
    )
