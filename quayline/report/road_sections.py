"""The report on the freeway: speeds, meters and limits."""

from collections.abc import Mapping
from operator import itemgetter

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from numpy.typing import NDArray

from quayline.report import drawing
from quayline.report.grids import Grid, read_grid
from quayline.report.section import Listing, Run, Section
from quayline.words import amount, clock, counted
from scenarios.schema import LaneBlockageEntry
from sumo_net.corridor import KM_PER_MILE, Carriageway, Corridor
from sumo_net.segments import cut

_RULES = {
    "rule_rate_bounds": "A rate was outside the meter's range",
    "rule_queue_override": "A long ramp queue raised a rate",
    "rule_limit_steps": "A limit was rounded to a step that signs can show",
    "rule_limit_drop_in_time": "A limit would have fallen too fast",
    "rule_limit_drop_between_signs": "A sign was lowered to lead into the next",
}
_SLOW_SHARE = 0.6  # of the posted speed


def _speed_unit(corridor: Corridor) -> tuple[str, float]:
    return ("mph", KM_PER_MILE) if corridor.post_unit == "mile" else ("km/h", 1.0)


def _has_road(run: Run) -> bool:
    return bool(run.study.corridor) and "traffic" in run.study.scenario.active_roles


def _speed_map(axes: Axes, run: Run, way: Carriageway) -> tuple[QuadMesh, str]:
    """Draw it, and say in words how congested the carriageway was."""
    corridor, rules = run.study.corridor, run.study.scenario.traffic
    assert corridor and rules
    segments, unit_kph = cut(way), _speed_unit(corridor)[1]
    grid = read_grid(
        run.rows("road"),
        lambda row: (row["direction"], round(float(row["from_m"]))),
        [(way.name, round(round(segment.from_m, 4))) for segment in segments],
        ["speed_kph"],
        run.span_s,
        rules.period_s,
    )
    speed_kph, posts = (
        grid.values["speed_kph"],
        [way.post(0), *(way.post(s.to_m) for s in segments)],
    )
    top = 1.05 * max(s.speed_kph for way in corridor.carriageways for s in way.sections) / unit_kph
    mesh = axes.pcolormesh(
        grid.edges_h, posts, speed_kph / unit_kph, cmap="RdYlBu", vmin=0, vmax=top, rasterized=True
    )
    _label_road(axes, run, way, corridor.post_unit)
    is_slow = speed_kph < _SLOW_SHARE * np.array([[segment.speed_kph] for segment in segments])
    slow = (np.abs(np.diff(posts))[:, None] * is_slow).sum(axis=0)
    if slow.max() < 0.05:
        return mesh, f"{way.name} flowed freely."
    length = f"{slow.max():.1f} {'miles' if corridor.post_unit == 'mile' else 'km'}"
    return (
        mesh,
        f"{way.name} was congested over up to {length}, at "
        f"{clock(3600 * grid.edges_h[slow.argmax() + 1])}.",
    )


def _speed_maps(
    maps: list[tuple[Run, Carriageway, str]], most_columns: int
) -> tuple[Markup, list[str]]:
    """A panel for each, with a word to go before its title."""
    columns = min(most_columns, len(maps))
    rows, corridor = -(-len(maps) // columns), maps[0][0].study.corridor
    assert corridor
    figure = drawing.new_figure(0.8 + rows * (4.6 if len(maps[0][1].ramps) > 8 else 2.8))
    panels, findings = list(figure.subplots(rows, columns, squeeze=False).flat), []
    for number, (axes, (run, way, word)) in enumerate(zip(panels, maps, strict=False), start=1):
        mesh, finding = _speed_map(axes, run, way)
        findings.append(finding)
        if word:
            axes.set_title(f"{drawing.label(word, 24)}: {axes.get_title('left')}")
            if number % columns and number < len(maps):
                axes.child_axes[0].remove()
    for axes in panels[len(maps) :]:
        axes.remove()
    label = f"Speed, {_speed_unit(corridor)[0]}"
    figure.colorbar(mesh, ax=figure.axes, label=label, location="bottom", shrink=0.4, aspect=35)
    return drawing.svg(figure, "Speed maps: position against time"), findings


def speeds(run: Run) -> Section | None:
    if not (run.study.corridor and _has_road(run)):
        return None
    chart, findings = _speed_maps([(run, way, "") for way in run.study.corridor.carriageways], 2)
    return Section(
        "freeway",
        "Freeway speeds",
        " ".join(findings),
        f"Mean speed over all lanes, from {'SUMO' if run.study.scenario.uses_sumo else 'METANET'}. "
        "The arrow gives the direction of travel, and a queue grows against it. Congested means "
        f"below {_SLOW_SHARE:.0%} of the posted speed.",
        [chart],
    )


def side_by_side(runs: Mapping[str, Run]) -> list[Markup]:
    """For each carriageway, its speeds in each of the runs."""
    first = next(iter(runs.values()))
    ways = first.study.corridor.carriageways if first.study.corridor and _has_road(first) else ()
    columns = 2 if len(runs) == 4 else 3
    return [
        _speed_maps([(run, way, name) for name, run in runs.items()], columns)[0] for way in ways
    ]


def _label_road(axes: Axes, run: Run, way: Carriageway, post_unit: str) -> None:
    axes.set_title(f"{drawing.label(way.name, 40)} {'↑' if way.posts_per_m > 0 else '↓'}")
    axes.set_ylabel("Postmile" if post_unit == "mile" else "Kilometre")
    axes.set_ylim(sorted((way.post(0), way.post(way.length_m))))  # type: ignore[arg-type]
    drawing.time_axis(axes, *run.span_h, ticks=4)
    shown: dict[str, float] = {}
    for name, at_m in way.entries.items():
        if all(abs(at_m - other_m) > way.length_m / 36 for other_m in shown.values()):
            shown[name] = at_m
    names = axes.secondary_yaxis("right")
    names.set_yticks(
        [way.post(at_m) for at_m in shown.values()], map(drawing.label, shown), size=7.5
    )
    scenario = run.study.scenario
    for d in scenario.disruptions:
        if isinstance(d, LaneBlockageEntry) and d.direction == way.name:
            hours = (scenario.clock_h(d.from_h), scenario.clock_h(d.to_h))
            axes.plot(
                hours, (d.post, d.post), color="black", lw=2.5, label="Lane blocked", scalex=False
            )
    if axes.lines:
        axes.legend(handles=axes.lines[:1], loc="upper left", frameon=True, fontsize=8)


def control(run: Run) -> Section | None:
    scenario, corridor = run.study.scenario, run.study.corridor
    if not (corridor and scenario.traffic and "traffic" in scenario.active_roles):
        return None
    rules, (unit, unit_kph) = scenario.traffic, _speed_unit(corridor)
    ramps = [ramp for way in corridor.carriageways for ramp in way.ramps if ramp.metered]
    names = [ramp.name for ramp in ramps]
    signs = [sign.name for way in corridor.carriageways for sign in way.signs]
    if not ramps and not signs:
        return None
    when = (run.span_s, rules.period_s)
    meters = read_grid(
        run.rows("meters"), itemgetter("ramp"), names, ["rate_vph", "queue_veh"], *when
    )
    limits = read_grid(run.rows("signs"), itemgetter("sign"), signs, ["limit_kph"], *when)
    rates = meters.values["rate_vph"]
    queues = np.where(np.isnan(rates), np.nan, meters.values["queue_veh"])
    shown = limits.values["limit_kph"] / unit_kph
    metering, posting = (int((~np.isnan(v)).any(axis=1).sum()) for v in (rates, shown))
    charts, finding = [], f"{metering} of {counted(len(ramps), 'meter')} ran"
    finding += f", and {posting} of {counted(len(signs), 'sign')} posted a limit." if signs else "."
    if metering:
        longest = np.nan_to_num(queues).max(axis=1)
        figure = drawing.new_figure(1.5 + 0.16 * min(len(ramps), 60))
        left, right = figure.subplots(1, 2, sharey=True)
        per_lane = rates / np.array([[ramp.lanes] for ramp in ramps])
        rate_range = (rules.min_rate_vphpl, rules.max_rate_vphpl)
        _strips(
            left,
            meters,
            per_lane,
            names,
            "Meter rate, vehicles an hour and lane",
            "viridis",
            rate_range,
        )
        _strips(
            right,
            meters,
            queues,
            names,
            "Vehicles behind the meter",
            "Oranges",
            (0, max(20, longest.max())),
        )
        charts.append(drawing.svg(figure, "Meter rates and ramp queues over time"))
        finding += f" The longest ramp queue was {counted(round(longest.max()), 'vehicle')}"
        finding += f", at {names[longest.argmax()]}."
    if posting:
        figure = drawing.new_figure(1.5 + 0.14 * min(len(signs), 60))
        top = max(s.speed_kph for way in corridor.carriageways for s in way.sections) / unit_kph
        _strips(
            figure.subplots(),
            limits,
            shown,
            signs,
            f"Posted limit, {unit}",
            "magma",
            (min(0.4 * top, float(np.nanmin(shown))), 1.05 * top),
        )
        charts.append(drawing.svg(figure, "Posted speed limits over time"))
    health = run.summary.health
    if substituted := health.get("readings_substituted"):
        finding += f" Readings of failed detectors that a neighbour's replaced: {substituted:,}."
    rows = [[text, amount(health[key])] for key, text in _RULES.items() if health.get(key)]
    return Section(
        "control",
        "Meters and limits",
        finding,
        "What the signals really showed, after the field rules. Grey is a meter on steady green, "
        "or a blank sign."
        if charts
        else "",
        charts,
        [Listing("Where the field rules overruled the strategy", ["Rule", "Times"], rows)]
        if rows
        else [],
    )


def _strips(
    axes: Axes,
    grid: Grid,
    values: NDArray[np.float64],
    names: list[str],
    title: str,
    colours: str,
    limits: tuple[float, float],
) -> None:
    """One strip of colour over time for each name."""
    scale = matplotlib.colormaps[colours].with_extremes(bad="#eef1f4")
    image = axes.imshow(
        values,
        cmap=scale,
        vmin=limits[0],
        vmax=limits[1],
        aspect="auto",
        interpolation="none",
        extent=(grid.edges_h[0], grid.edges_h[-1], len(names) - 0.5, -0.5),
    )
    every = -(-len(names) // 60)
    axes.set_yticks(range(0, len(names), every), map(drawing.label, names[::every]), size=7.5)
    axes.hlines(np.arange(0.5, len(names) - 1), *grid.edges_h[[0, -1]], color="white", lw=1 / every)
    axes.tick_params(axis="y", length=0)
    axes.set_title(title)
    drawing.time_axis(axes, grid.edges_h[0], grid.edges_h[-1])
    axes.figure.colorbar(image, ax=axes, aspect=30, pad=0.02)
