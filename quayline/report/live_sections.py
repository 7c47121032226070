"""The report on outside controllers, pacing and the operator."""

from matplotlib.ticker import LogLocator

from quayline.report import drawing
from quayline.report.document import Listing, PageSection
from quayline.report.run_data import ReportData
from quayline.results import live_summary
from quayline.results.formatting import amount, clock, signed
from quayline.results.kpis import is_mean_of_nothing, shown_kpis

_MODES = {
    "remote": ("Controller", "#009e73"),
    "hold": ("Last command held", drawing.AMBER),
    "fallback": ("Local plan", drawing.RED),
}
_TURNED_AWAY = {
    "key": "A key that is not allowed for the role",
    "handshake": "No key, or the wrong server key",
    "taken": "A second claim to a role",
    "role": "A claim to a role that is not remote",
    "protocol": "Another version of the protocol",
    "malformed": "A malformed message",
    "no_hello": "An answer with no role",
    "oversized": "An oversized message",
    "flood": "A flood",
    "community": "An SNMP request with the wrong community",
}
_MOST_ROWS, _MOST_DOTS = 200, 2000


def live_sections(run: ReportData) -> list[PageSection]:
    if not (live := run.summary.live):
        return []
    sections = [_controller(run, role, own) for role, own in live.controllers.items()]
    acts = [[clock(time_s, seconds=True), what] for time_s, what in live.acts[:_MOST_ROWS]]
    refusals = [[_TURNED_AWAY.get(code, code), f"{n:,}"] for code, n in live.turned_away.items()]
    listings = []
    if acts:
        listings.append(Listing("What the operator did", ["Time", "Action"], acts, 2))
    if refusals:
        listings.append(Listing("Turned away", ["Reason", "Times"], refusals))
    if live.pacing or listings:
        finding = live_summary.pace_text(live.pacing) if live.pacing else "The run was not paced."
        note = "logs/gateway.log says who was turned away." if refusals else ""
        sections.append(PageSection("live", "The live run", finding, note, [], listings))
    return sections


def _controller(run: ReportData, role: str, c: live_summary.Controller) -> PageSection:
    requests = [row for row in run.rows("requests") if row["role"] == role]
    rows = [["Requests", f"{c.requests:,}"], ["Missed", f"{c.misses:,}"]]
    rows += [["Fallbacks to the local plan", f"{c.fallbacks:,}"]]
    if role == "freeway":
        rows += [["Field rules stepped in", f"{c.overruled:,}"]]
    rows += [[f"Latency, {name}", f"{ms:,.2f} ms"] for name, ms in c.latency_ms.items()]
    listings = [Listing("Conduct", ["", ""], rows)]
    if c.limits:
        rows = [
            [x.name, f"{x.limit:g}", live_summary.found_text(x), "kept" if x.is_kept else "BROKEN"]
            for x in c.limits
        ]
        listings.insert(0, Listing("Limits in the scenario", ["Limit", "Set", "Found", ""], rows))
    if base := c.baseline_kpis:
        own, rows = run.summary.kpis, []
        for kpi in shown_kpis([name for name in own if name in base], run.summary.declared_kpis):
            change = own[kpi.name] - base[kpi.name]
            both = (base[kpi.name], own[kpi.name])
            values = [
                "none ended" if is_mean_of_nothing(kpi.name, v) else amount(v, kpi.unit)
                for v in both
            ]
            if change and "none ended" in values:
                rows.append([kpi.label, *values, "", ""])
            elif change or kpi.name == c.kpi:
                rows.append([kpi.label, *values, signed(change, kpi.unit), kpi.judge(change) or ""])
        listings.append(
            Listing("Against the baseline", ["", c.baseline, "Controller", "Difference", ""], rows)
        )
    if refused := [[clock(float(r["time_s"]), True), r["reason"]] for r in requests if r["reason"]]:
        listings.append(
            Listing("Refused answers", ["Time", "Reason"], refused[:_MOST_ROWS], 2, True)
        )
    finding = " ".join([live_summary.conduct_text(role, c), *live_summary.broken_limits(role, c)])
    note = "Latency is from the request's leaving to the answer's arrival, with no injected delay."
    if c.script:
        note = "Latency is the time that the script took in a control period, less SUMO's steps."
    if base:
        note += " The baseline is the same run, with the operator's actions, under that strategy."
    return PageSection(
        f"controller-{role}",
        f"Controller under test: {role}",
        finding,
        note,
        [_chart(run, requests)],
        listings,
    )


def _chart(run: ReportData, requests: list[dict[str, str]]) -> drawing.Chart:
    figure = drawing.new_figure(3.2)
    top, strip = figure.subplots(2, 1, sharex=True, height_ratios=(6, 1))
    hours = [float(row["time_s"]) / 3600 for row in requests]
    for column, looks in (
        (
            "latency_ms",
            {"marker": "o", "ls": "", "ms": 3, "color": drawing.NAVY, "label": "Answer"},
        ),
        (
            "deadline_ms",
            {"drawstyle": "steps-post", "color": drawing.RED, "lw": 1, "label": "Deadline"},
        ),
    ):
        if dots := [
            (h, float(row[column]))
            for h, row in zip(hours, requests, strict=True)
            if float(row[column] or 0)
        ]:
            top.plot(*zip(*dots, strict=True), rasterized=len(dots) > _MOST_DOTS, **looks)
            top.set_yscale("log")
    lowest_ms, highest_ms = top.get_ylim()
    if top.get_yscale() == "log" and highest_ms < 100 * lowest_ms:
        top.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    top.yaxis.set_major_formatter("{x:,g}")
    top.yaxis.set_minor_formatter("")
    top.set_title("Latency, ms")
    top.grid(axis="y")
    changes = [
        (h, row["mode"])
        for i, (h, row) in enumerate(zip(hours, requests, strict=True))
        if not i or row["mode"] != requests[i - 1]["mode"]
    ]
    ends = [h for h, _ in changes[1:]] + [run.span_h[1]]
    for mode, (name, colour) in _MODES.items():
        spans = [(h, end - h) for (h, own), end in zip(changes, ends, strict=True) if own == mode]
        strip.broken_barh(spans, (0, 1), color=colour, lw=0, label=name)
    strip.set(yticks=[], title="Who was in control")
    run.time_axis(strip)
    figure.legend(loc="outside right upper")
    return drawing.Chart(figure, "Latency, and who was in control, over time")
