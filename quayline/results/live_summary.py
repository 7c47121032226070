"""The notes that a live run adds to its journal, and their summary, as data and in words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from msgspec import Struct

from broker.journal import JournalReader
from broker.remote.rules import Exchange, Ntcip, Remark, Rules, Traci
from broker.wire import Message
from quayline.results.formatting import counted, listed
from quayline.results.kpis import headline_kpi, is_mean_of_nothing, kpi_named


class Lag(Message, frozen=True):
    """A note of how long after its deadline an instant began."""

    lag_ms: float
    pace: float


class Act(Message, frozen=True):
    """A note, in words, of something that the operator did."""

    what: str


class FieldCommand(Message, frozen=True):
    """A note of one value that a central system set on a device. `error` is SNMP's, or empty."""

    device: str
    name: str
    value: str
    error: str


class TurnedAway(Message, frozen=True):
    """A note of the connections and messages that the gateway turned away."""

    counts: dict[str, int]  # by reason


LATE_MS = 20
_LONGEST_SILENCE = 100  # the requests that are looked back on
BASELINE_FOLDER = "baseline"  # in a run's


class Pacing(Struct, frozen=True):
    """How long after their deadlines the steps of a paced run began, in wall time.

    Attributes:
        paces: The paces that were used, as multiples of real time.
        steps: The number of paced steps.
        on_time_share: The share of them that began within 20 ms of their deadline.
        p99_lag_ms: The 99th percentile of the lag, in milliseconds.
        longest_lag_ms: The longest lag, in milliseconds.
        last_lag_ms: The last step's lag, in milliseconds.
    """

    paces: list[float]
    steps: int
    on_time_share: float
    p99_lag_ms: float
    longest_lag_ms: float
    last_lag_ms: float


class Limit(Struct, frozen=True):
    """One limit that the scenario sets for an outside controller.

    Attributes:
        name: The scenario's key, such as "max_latency_ms".
        limit: The value that the scenario allows.
        found: The value in this run, or None if it could not be measured.
        is_kept: Whether the value was measured and is within the limit.
    """

    name: str
    limit: float
    found: float | None
    is_kept: bool


class Controller(Struct, frozen=True):
    """How an outside controller did in a live run.

    Attributes:
        requests: The number of decisions that it was asked for.
        outcomes: The number of requests with each outcome, such as "answered" or "refused".
        fallbacks: How many times the fallback strategy took over.
        fallback_s: The simulated seconds for which the fallback was in charge.
        latency_ms: The "median", "p99" and "longest" time to answer, in milliseconds.
        overruled: How many of its settings the field rules changed.
        kpi: The name of the KPI that it is judged by.
        baseline: The name of the strategy that it is compared with.
        baseline_kpis: The KPIs of the same run with that strategy.
        saving: The share by which it bettered the baseline's `kpi`, or None with no baseline.
        limits: The limits that the scenario sets for it.
        remarks: Sentences on anything else that the user should know, such as why it fell silent.
        script: The file's name, if it is a TraCI script. Each control period then is one request.
        is_local: Whether it is a strategy in the run, which is recorded because of `links`.
        has_crashed: Whether that script crashed, in a run that went on without it.
        has_gone: Whether it was no longer connected at the end of the run.
        is_idle: Whether it is a central system that set nothing, so that the local plan ran.
    """

    requests: int
    outcomes: dict[str, int]
    fallbacks: int
    fallback_s: float
    latency_ms: dict[str, float]
    overruled: int
    kpi: str
    baseline: str
    baseline_kpis: dict[str, float]
    saving: float | None
    limits: list[Limit]
    remarks: list[str] = []
    script: str = ""
    has_crashed: bool = False
    is_local: bool = False
    is_idle: bool = False
    has_gone: bool = False

    @property
    def misses(self) -> int:
        """The number of requests that got no usable answer in time, less those lost on purpose."""
        return self.requests - self.outcomes.get("answered", 0) - self.outcomes.get("lost", 0)


class LiveSummary(Struct, frozen=True):
    """How a live run kept its pace, and how its outside controllers did.

    Attributes:
        pacing: The lag of the steps, or None if the run was not paced.
        controllers: Each outside controller's record, by role.
        turned_away: The number of connections and messages that were turned away, by reason.
        acts: What the operator did, each with its time in seconds from midnight of the first day.
    """

    pacing: Pacing | None
    controllers: dict[str, Controller]
    turned_away: dict[str, int]
    acts: list[tuple[float, str]]


def _quantile(values: Sequence[float], share: float) -> float:
    ordered = sorted(values)
    return ordered[min(len(ordered) - 1, int(share * len(ordered)))]


def summarise_live(
    journal: Path,
    rules: Mapping[str, Rules],
    *,
    kpis: Mapping[str, float],
    health: Mapping[str, int],
    baselines: Mapping[str, dict[str, float]],
    end_s: float,
) -> LiveSummary:
    """Sum up a run's pacing, and judge each controller by its role's `rules`."""
    exchanges: dict[str, list[tuple[float, Exchange]]] = {}
    remarks, lags, acts = list[Remark](), list[Lag](), list[tuple[float, str]]()
    turned_away, is_commanded = Counter[str](), False
    kinds = (Exchange, Remark, Lag, Act, TurnedAway, FieldCommand)
    for time_s, note in JournalReader(journal).messages(*kinds):
        match note:
            case FieldCommand(error=""):
                is_commanded = True
            case Remark():
                remarks.append(note)
            case Exchange(role):
                exchanges.setdefault(role, []).append((time_s, note))
            case Lag():
                lags.append(note)
            case Act(what):
                acts.append((time_s, what))
            case TurnedAway(counts):
                turned_away.update(counts)
    overruled = sum(count for name, count in health.items() if name.startswith("rule_"))
    controllers = {
        role: _judge(
            role,
            timed,
            rules=rules.get(role),
            kpis=kpis,
            baseline=baselines.get(role, {}),
            overruled=overruled if role == "freeway" else 0,
            end_s=end_s,
            is_idle=isinstance(rules.get(role), Ntcip) and not is_commanded,
            remarks=[remark for remark in remarks if remark.role == role],
        )
        for role, timed in exchanges.items()
    }
    return LiveSummary(_pacing(lags) if lags else None, controllers, dict(turned_away), acts)


def _pacing(lags: list[Lag]) -> Pacing:
    lags_ms = [lag.lag_ms for lag in lags]
    return Pacing(
        paces=list(dict.fromkeys(lag.pace for lag in lags)),
        steps=len(lags),
        on_time_share=round(sum(ms <= LATE_MS for ms in lags_ms) / len(lags), 4),
        p99_lag_ms=_quantile(lags_ms, 0.99),
        longest_lag_ms=max(lags_ms),
        last_lag_ms=lags_ms[-1],
    )


def own_fallbacks(timed: Sequence[tuple[float, Exchange]]) -> list[float]:
    """Return when the local plan took over through the controller's own silence.

    That is one in which it missed most of the requests, so that injected faults did not bring it.
    """
    found, silence, mode = [], list[str](), ""
    for time_s, exchange in timed:
        silence = (
            [] if exchange.mode == "remote" else [*silence[-_LONGEST_SILENCE:], exchange.outcome]
        )
        missed = sum(outcome not in ("answered", "lost") for outcome in silence)
        if exchange.mode != "fallback":
            mode = ""
        elif not mode and 2 * missed > len(silence):
            found.append(time_s)
            mode = exchange.mode
    return found


def _judge(
    role: str,
    timed: list[tuple[float, Exchange]],
    *,
    rules: Rules | None,
    kpis: Mapping[str, float],
    baseline: dict[str, float],
    overruled: int,
    end_s: float,
    is_idle: bool,
    remarks: list[Remark],
) -> Controller:
    """Sum up one controller's exchanges, and check them against the scenario's limits."""
    reached = [e.outcome for _, e in timed if e.outcome != "lost"]
    if is_idle:
        remarks = [*remarks, Remark(role, "It set nothing, so the result is the local plan's.")]
    if has_gone := reached[-1:] == ["absent"] and not isinstance(rules, Traci):
        remarks = [*remarks, Remark(role, "It had gone by the end of the run.")]
    outcomes = Counter[str](e.outcome for _, e in timed)
    is_local, rules = rules is None, rules or Rules(baseline="")
    delivered = len(timed) - outcomes["lost"]
    kpi = headline_kpi(role)
    modes = [(time_s, e.mode) for time_s, e in timed] + [(end_s, "")]
    fallbacks = sum(a != b == "fallback" for a, b in pairwise(["", *(mode for _, mode in modes)]))
    fallback_s = sum(b - a for (a, mode), (b, _) in pairwise(modes) if mode == "fallback")
    times = [e.latency_ms for _, e in timed if e.latency_ms is not None]
    shares = {"median": 0.5, "p99": 0.99, "longest": 1}
    latency_ms = {name: _quantile(times, share) for name, share in shares.items() if times}
    saving = None
    if baseline.get(kpi.name) and not is_mean_of_nothing(kpi.name, kpis[kpi.name]):
        ratio = kpis[kpi.name] / baseline[kpi.name]
        saving = round(ratio - 1 if kpi.direction == "higher" else 1 - ratio, 6)
    found = {
        "max_latency_ms": latency_ms.get("p99"),
        "max_miss_share": round(1 - outcomes["answered"] / delivered, 6) if delivered else 0,
        "max_fallbacks": len(own_fallbacks(timed)),
        "max_refused": outcomes["refused"],
        "max_overruled": overruled,
        "min_saving": saving,
    }
    limits = []
    for name, value in found.items():
        if (limit := getattr(rules, name)) is not None:
            is_kept = value is not None and (value <= limit if "max" in name else value >= limit)
            limits.append(Limit(name, limit, value, is_kept))
    return Controller(
        requests=len(timed),
        outcomes=dict(outcomes),
        fallbacks=fallbacks,
        fallback_s=fallback_s,
        latency_ms=latency_ms,
        overruled=overruled,
        kpi=kpi.name,
        baseline=rules.baseline,
        baseline_kpis=baseline,
        saving=saving,
        limits=limits,
        remarks=[remark.text for remark in remarks],
        is_local=is_local,
        is_idle=is_idle,
        has_gone=has_gone,
        has_crashed=any(remark.is_crash for remark in remarks),
        script=Path(rules.script).name if isinstance(rules, Traci) else "",
    )


OUTCOMES = {
    "answered": "answered in time",
    "late": "late",
    "lost": "lost on purpose",
    "absent": "with no controller connected",
    "refused": "refused",
}


def pace_text(p: Pacing) -> str:
    paces = listed([f"{pace:g}" for pace in p.paces[:9]])
    text = f"At pace {paces}, {p.on_time_share:.1%} of {counted(p.steps, 'paced step')} began "
    text += f"within {LATE_MS} ms of their time, and the latest after {p.longest_lag_ms:,.1f} ms."
    if p.last_lag_ms > 250:
        behind_s = p.last_lag_ms / 1000
        text += f" This machine could not keep up: the run ended {behind_s:,.1f} s behind."
    return text


def conduct_text(role: str, c: Controller) -> str:
    parts = [
        f"{c.outcomes[key]:,} {words}" for key, words in OUTCOMES.items() if c.outcomes.get(key)
    ]
    who, request = f"{role} strategy" if c.is_local else f"outside {role} controller", "request"
    if c.script:
        who, request = f"script {c.script}", "control period"
    text = f"The {who} had {counted(c.requests, request)}: {listed(parts)}."
    if c.latency_ms:
        text += f" Its median latency was {c.latency_ms['median']:,.1f} ms."
    if c.fallbacks:
        text += f" The local plan took over {counted(c.fallbacks, 'time')}, "
        text += f"for {round(c.fallback_s / 60, 1):,g} min."
    if c.saving is not None:
        kpi = kpi_named(c.kpi)
        is_higher = (c.saving >= 0) == (kpi.direction == "higher")
        change = f"{abs(c.saving):.1%} {'higher' if is_higher else 'lower'} than"
        verdict = change if c.saving else "the same as"
        text += f" {kpi.label} was {verdict} with {c.baseline}, in this one run."
    return " ".join([text, *c.remarks])


def found_text(limit: Limit) -> str:
    return "not known" if limit.found is None else f"{limit.found:.4g}"


def broken_limits(role: str, c: Controller) -> list[str]:
    return [
        f"{role} broke its limit {limit.name} = {limit.limit:g}: it was {found_text(limit)}."
        for limit in c.limits
        if not limit.is_kept
    ]
