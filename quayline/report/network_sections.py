"""The report on a SUMO project that ran as it is: its traffic, its queues and its episodes."""

from collections import Counter
from itertools import accumulate

import numpy as np
from matplotlib.ticker import MaxNLocator

from agents.messages import Episode
from broker.units import S_PER_H
from quayline.report import drawing
from quayline.report.document import Listing, PageSection
from quayline.report.run_data import ReportData
from quayline.results.formatting import amount, counted, duration
from quayline.results.live_summary import BASELINE_FOLDER
from quayline.results.summary import SUMMARY_FILE, Summary, episode_rows, read_summary

_MOST_EDGES, _MOST_BORDERS, _MOST_ROWS, _MOST_OPEN_ROWS = 10, 40, 1000, 20


def extent(summary: Summary) -> str:
    """Say how much a run with no set end has simulated."""
    return f"{counted(len(summary.episodes), 'episode')}, {duration(summary.simulated_h)} simulated"


def traffic(run: ReportData) -> PageSection | None:
    scenario, summary = run.resolved.scenario, run.summary
    if not (scenario.sumocfg and scenario.traffic and (run.tables / "network.csv").is_file()):
        return None
    columns = ["vehicles", "waiting_to_enter", "standing", "speed_kph"]
    grid = run.grid("network", [], columns, scenario.traffic.period_s)
    vehicles, waiting, standing, speed_kph = (grid.values[name][0] for name in columns)
    figure = drawing.new_figure(4)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    layers = {
        "Moving, or at a stop": (vehicles + waiting, drawing.SKY),
        "Standing in a queue": (standing + waiting, drawing.AMBER),
        "Waiting to enter": (waiting, drawing.RED),
    }
    for name, (values, colour) in layers.items():
        top.stairs(np.nan_to_num(values), grid.edges_h, fill=True, color=colour, label=name)
    top.set_title("Vehicles")
    top.yaxis.set_major_formatter("{x:,g}")
    bottom.stairs(speed_kph, grid.edges_h, baseline=None, color=drawing.NAVY)
    bottom.set_title("Mean speed, km/h")
    bottom.set_ylim(bottom=0)
    lengths_h = (own.simulated_s / S_PER_H for own in summary.episodes[:-1])
    borders_h = list(accumulate(lengths_h, initial=run.span_h[0]))[1:]
    for axes in (top, bottom):
        axes.grid(axis="y")
        for border_h in borders_h if len(borders_h) <= _MOST_BORDERS else ():
            axes.axvline(border_h, color=drawing.MUTED, lw=0.6)
    run.time_axis(bottom, ticks=10)
    figure.legend(loc="outside right upper")
    kpis = summary.kpis
    finding = (
        f"Vehicles spent {amount(kpis['freeway_tts_veh_h'], 'veh·h')} on the network or waiting to "
        f"enter it, of which about {amount(kpis['network_delay_veh_h'], 'veh·h')} was delay."
    )
    by_edge = sum((Counter(own.standing_veh_h) for own in summary.episodes), Counter[str]())
    rows = [[edge, amount(veh_h, "veh·h")] for edge, veh_h in by_edge.most_common(_MOST_EDGES)]
    if rows:
        finding += f" They stood longest on the edge {rows[0][0]}."
    note = (
        "Vehicles are counted in each step. Queues, speeds, delay and emissions are estimated from "
        "a sample of the vehicles every 11 seconds."
    )
    if borders_h:
        note += " The episodes follow one another on the time axis."
    return PageSection(
        "network",
        "Traffic on the network",
        finding,
        note,
        [drawing.Chart(figure, "Vehicles, queues and mean speed over time")],
        [Listing("Where vehicles queued", ["Edge", "Time at a standstill"], rows)] if rows else [],
    )


def _baseline(run: ReportData) -> list[Episode]:
    """Return the baseline's episodes, if it has one for each of the run's."""
    path = run.tables.parent / BASELINE_FOLDER / SUMMARY_FILE
    episodes = read_summary(path).episodes if path.is_file() else []
    return episodes if len(episodes) == len(run.summary.episodes) else []


def episodes(run: ReportData) -> PageSection | None:
    if not (own := run.summary.episodes):
        return None
    baseline, (header, rows) = _baseline(run), episode_rows(own)
    place = header.index("Time spent") + 1
    if baseline:
        header.insert(place, "With no control")
        for row, other in zip(rows, baseline, strict=True):
            row.insert(place, amount(other.spent_veh_h, "veh·h"))
    first, last = (amount(own[at].spent_veh_h, "veh·h") for at in (0, -1))
    finding, charts = f"There was one episode, of {own[0].simulated_s:,.10g} s.", []
    if len(own) > 1:
        finding = (
            f"There were {len(own):,} episodes, and the KPIs are their sums. The time spent was "
            f"{first} in the first and {last} in the last."
        )
        figure = drawing.new_figure(2.4)
        axes = figure.subplots()
        lines = {"With no control": (baseline, drawing.MUTED), "The script": (own, drawing.NAVY)}
        for name, (series, colour) in lines.items():
            if series:
                numbers, spent = zip(*((e.number, e.spent_veh_h) for e in series), strict=True)
                marker = "o" if len(series) <= _MOST_BORDERS else ""
                axes.plot(numbers, spent, marker=marker, ms=4, color=colour, label=name)
        axes.set(title="Time spent in each episode, veh·h", xlabel="Episode")
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(axis="y")
        figure.legend(loc="outside right upper")
        charts.append(drawing.Chart(figure, "Time spent in each episode"))
    caption = "Each episode" if len(rows) <= _MOST_ROWS else f"The last {_MOST_ROWS:,} episodes"
    listing = Listing(caption, header, rows[-_MOST_ROWS:], 0, folded=len(rows) > _MOST_OPEN_ROWS)
    note = "Held are the vehicles that were still on the network, or waiting to enter, at the end."
    return PageSection("episodes", "Episodes", finding, note, charts, [listing])
