"""The sentences with which runs and studies open: first what no price affects, then money."""

from collections.abc import Callable, Mapping

from msgspec.structs import asdict

from agents.costs.rates import CARGO_RATE_SOURCE, CARGO_USD_PER_BOX_DAY, CostItem, Payer, Rates
from quayline.results.effect import DisruptionEffect
from quayline.results.formatting import amount, currency, duration, listed, payer_shown, teu_beside

Word = Callable[[float], str]

PRICE_FREE = {"box_days": "container-days", "vessel_days": "ship-days", "calls_lost": "lost calls"}
_MUCH = 0.25  # of a cost: with more, the projection makes much of it
# By the key of a rate: what it prices, for how much of that, and the words in those items' names.
_PRICED = {
    "cargo_usd_per_box_day": ("delay to cargo", "a container and day", "CARGO_DELAY"),
    "lost_usd_per_box": ("cargo that never came", "a container", "CARGO_LOST"),
    "vessel_usd_per_day": ("vessels' time", "a day", "VESSELS"),
    "truck_usd_per_h": ("trucking", "an hour", "TRUCK"),
    "crane_move_usd": ("terminal work", "a crane move", "TERMINAL_WORK"),
    "driver_delay_usd_per_h": ("other drivers' time", "an hour", "FREEWAY DETOURS"),
}


def _dollars(value: float) -> str:
    return amount(value, "$")


def rates_of(rates: Rates) -> dict[str, float]:
    """Return the rates that a headline can name."""
    return {key: value for key, value in asdict(rates).items() if key in _PRICED}


def quantities(extra: Mapping[str, float]) -> str:
    """List the differences in container-days, ship-days and lost calls, as far as there are any."""
    parts = []
    for name, words in PRICE_FREE.items():
        if size := abs(round(extra.get(name, 0), 1)):
            count = f"{size:,.0f}" if size >= 10 else f"{size:g}"
            things = words.removesuffix("s") if size == 1 else words
            parts.append(f"{count} {'more' if extra[name] > 0 else 'fewer'} {things}")
    return listed(parts)


def recovery_in_words(after_h: float | None) -> str:
    """Say when the port recovered, in words that follow "The port"."""
    if after_h is None:
        return "had not recovered by the end of the run"
    if after_h < 0.5:
        return "had recovered when the disruption ended"
    return f"recovered {duration(after_h)} after the disruption ended"


def damage(
    extra: Mapping[str, float], peak_boxes: float | None, after_h: float | None
) -> list[str]:
    """Say what a disruption did, with no price. `extra` are the KPIs beyond the undisrupted run."""
    lines = [f"The disruption caused {what}."] if (what := quantities(extra)) else []
    if peak_boxes is not None:
        lines.append(
            f"The backlog peaked at {peak_boxes:,.0f} import containers{teu_beside(peak_boxes)}, "
            f"and the port {recovery_in_words(after_h)}."
        )
    return lines


def main_rate(
    usd_by_item: Mapping[str, float], rates: Mapping[str, float], word: Word
) -> list[str]:
    """Say which rate makes most of a cost, and where that rate comes from."""
    by_key = {
        key: sum(
            usd_by_item.get(item.label, 0)
            for item in CostItem
            if any(part in item.name for part in _PRICED[key][2].split())
            and not item.name.startswith("MEASURES")
        )
        for key in rates
    }
    key = max(by_key, key=by_key.__getitem__, default=None)
    if key is None or by_key[key] < 1:
        return []
    ways = (CostItem.DIVERSION, CostItem.BACKLOG_DIVERSION)
    if (diverted := sum(usd_by_item.get(item.label, 0) for item in ways)) > by_key[key]:
        return [
            f"Its largest part, {word(diverted)}, is the longer way of diverted cargo, at the "
            "prices that the scenario gives for the other ports."
        ]
    what, per, _ = _PRICED[key]
    source = "is assumed" if rates[key] == getattr(Rates(), key) else "is the scenario's own"
    if (key, rates[key]) == (
        "cargo_usd_per_box_day",
        CARGO_USD_PER_BOX_DAY,
    ) and currency() == "USD":
        source = f"has a source: {CARGO_RATE_SOURCE}"
    return [
        f"Its largest part, {word(by_key[key])}, is {what} at {_dollars(rates[key])} {per}. That "
        f"rate, costs.{key}, {source}."
    ]


def own_loss(extra: Mapping[str, float], word: Word) -> list[str]:
    """Say what revenue the port lost, which is a payment and so no part of the cost."""
    if (usd := extra.get("lost_revenue_usd", 0)) < 1:
        return []
    return [f"Apart from that cost to everyone, the port itself lost {word(usd)} of revenue."]


def projected(kpis: Mapping[str, float], what: str) -> list[str]:
    """Warn if the pricing of the run's end makes much of a cost, which is called `what`."""
    usd = kpis.get("cost_usd", 0)
    if usd < 1 or (share := kpis.get("backlog_usd", 0) / usd) <= _MUCH:
        return []
    part = "All" if share >= 0.995 else f"{share:.0%}"
    return [
        f"{part} of {what} is projected from what was left at the end, and not simulated. The "
        "days and calls include that projection too. A longer run would be surer."
    ]


def over_capacity(load: float) -> list[str]:
    """Warn if the usual calls are more than the port can handle."""
    if round(load, 2) <= 1:
        return []
    need = "over 10 times" if load > 10 else f"{load:.0%} of"
    return [
        f"The port is over capacity: even with no disruption, its calls need {need} what it can "
        "handle. Its queue keeps growing, so its costs depend on the length of the run."
    ]


def _in_a_sentence(payer: str) -> str:
    is_ours = payer_shown(payer) == payer and payer in list(Payer)
    return payer.lower() if is_ours else payer_shown(payer)


def who_pays(usd_by_payer: Mapping[str, float], word: Word, opposite: str = "gain") -> str:
    """List the parts of a sum, the largest first. Those under a fiftieth of it go together.

    Negative parts follow under the name `opposite`, so that the list adds up to the sum.
    """
    least = max(1, sum(map(abs, usd_by_payer.values())) / 50)
    shown = [(_in_a_sentence(who), usd) for who, usd in usd_by_payer.items() if abs(usd) >= least]
    small = [
        (_in_a_sentence(who), usd) for who, usd in usd_by_payer.items() if 1 <= abs(usd) < least
    ]
    shown += small if len(small) == 1 else [("the rest", sum(usd for _, usd in small))]
    ranked = sorted(shown, key=lambda pair: -pair[1])
    parts = [f"{who} ({word(usd)})" for who, usd in ranked if usd >= 1]
    against = [f"{who} ({word(-usd)})" for who, usd in ranked[::-1] if usd <= -1]
    differences = f", less a {opposite} to {listed(against)}" if against else ""
    return (listed(parts) or "nobody") + differences


def effect_sentences(effect: DisruptionEffect) -> list[str]:
    """Say what one run's disruption did, what that cost, and who bore it."""
    extra = effect.extra_kpis
    lines = damage(extra, effect.peak_boxes, effect.recovery_h)
    if (usd := extra.get("cost_usd")) is not None:
        more = f"{_dollars(abs(usd))} {'more' if usd >= 0 else 'less'}"
        lines.append(f"With the disruption, the run cost {more} than the same seed without it.")
        if usd > 0:
            lines += main_rate(effect.extra_by_item_usd, effect.rates, _dollars)
            lines.append(f"The cost falls on {who_pays(effect.extra_by_payer_usd, _dollars)}.")
    return [*lines, *own_loss(extra, _dollars), *projected(extra, "the extra cost")]
