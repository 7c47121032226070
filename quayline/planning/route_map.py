"""The map and page of `quayline route`."""

import gzip
import io
import json
import math
import textwrap
from pathlib import Path

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Polygon
from matplotlib.patheffects import withStroke

from agents.routing.flows import Day, ground_graph
from agents.routing.network import Network
from quayline.report import drawing
from quayline.report.document import Listing, PageSection, Report

_GROUND, _SEA = "#8494a3", "#0072b2"
_MOST_LABELS = 40


def render_map(
    kind: str,
    *,
    network: Network,
    day: Day,
    title: str,
    caption: str,
    finding: str,
    listings: list[Listing],
) -> bytes:
    """Draw a day's flows as a picture of this kind, or for "html" as a page with the tables."""
    with drawing.styled():
        figure = _map(network, day, title)
        if kind != "html":
            figure.supxlabel(textwrap.fill(caption, 140), x=0.01, ha="left", fontsize=9)
            picture = io.BytesIO()
            figure.savefig(picture, format=kind, dpi=150)
            return picture.getvalue()
        chart = drawing.Chart(figure, "Map of the flows between ports and zones")
    note = "An arrow's width grows with the square root of its tons. "
    note += "The coast is Natural Earth's, unless the network has its own."
    section = PageSection("map", "The flows", finding, note, charts=[chart], listings=listings)
    page = Report(kind="planning", title=network.title or "Regional routing", sections=[section])
    return page.html().encode()


def _positions(network: Network) -> tuple[dict[str, tuple[float, float]], bool]:
    """Longitude and latitude if every place has them, or else a layout of the links."""
    places = (*network.ports, *network.zones)
    known = {p.name: (p.lon, p.lat) for p in places if p.lon is not None and p.lat is not None}
    if len(known) == len(places):
        return known, True
    graph = ground_graph(network).to_undirected()
    graph.add_edges_from(link.between for link in network.sea)
    return {name: (x, y) for name, (x, y) in networkx.kamada_kawai_layout(graph).items()}, False


def _draw_land(axes: Axes, places: list[tuple[float, float]]) -> None:
    """Draw the land near these longitudes and latitudes, without widening the map.

    The file has Natural Earth's land at 1:50 million, which is in the public domain. Each outline
    is a row of steps east and north, in fiftieths of a degree.
    """
    low, high = np.min(places, axis=0), np.max(places, axis=0)
    reach = max(2.0, *(high - low))
    for steps in json.loads(gzip.decompress(Path(__file__).with_name("land.json.gz").read_bytes())):
        outline = np.cumsum(np.reshape(steps, (-1, 2)), axis=0) / 50
        for points in (outline + np.array([turn, 0]) for turn in (-360, 0, 360)):
            if (points.max(axis=0) > low - reach).all() and (
                points.min(axis=0) < high + reach
            ).all():
                points.clip(low - reach, high + reach, out=points)
                axes.add_artist(Polygon(points, fc="#f3f1ea", ec=drawing.SKY, lw=0.8, zorder=0))


def _map(network: Network, day: Day, title: str) -> Figure:
    at, is_real = _positions(network)
    figure = drawing.new_figure(8.5)
    axes = figure.subplots()
    axes.set_axis_off()
    if is_real:
        middle = sum(lat for _, lat in at.values()) / len(at)
        axes.set_aspect(1 / math.cos(math.radians(middle)), adjustable="datalim")
        if network.coast:
            lats, lons = zip(*network.coast, strict=True)
            axes.plot(lons, lats, color=drawing.SKY, lw=2, zorder=0)
        else:
            _draw_land(axes, list(at.values()))
    labels = {port.name: port.label or port.name for port in network.ports}
    halo = [withStroke(linewidth=3, foreground="white")]
    most_t = max([1.0, *(flow.tons for flow in day.flows)])
    for flow in day.flows:
        (x0, y0), (x1, y1) = at[flow.source], at[flow.target]
        width, by_sea = 0.5 + 11 * math.sqrt(flow.tons / most_t), flow.by == "sea"
        bend = (-0.45 if y1 > y0 else 0.45) if by_sea else 0.06
        arrow = FancyArrowPatch(
            (x0, y0),
            (x1, y1),
            arrowstyle=f"simple,tail_width={width},head_width={width + 5},head_length=8",
            connectionstyle=f"arc3,rad={bend}",
            color=_SEA if by_sea else _GROUND,
            lw=0,
            alpha=0.85,
            shrinkA=5,
            shrinkB=5,
        )
        axes.add_artist(arrow)
        if by_sea:
            apex = ((x0 + x1 + bend * (y1 - y0) * 1.3) / 2, (y0 + y1 - bend * (x1 - x0) / 1.3) / 2)
            axes.update_datalim([apex])
            text = f"{flow.tons:,.0f} t to {drawing.label(labels[flow.target], 24)}  "
            axes.text(*apex, text, color=_SEA, ha="right", path_effects=halo)
    for place in (*network.ports, *network.zones):
        is_port = place.name in day.capacity_t
        rest_t = (day.left_t if is_port else day.short_t).get(place.name, 0)
        colour = drawing.RED if rest_t >= 0.5 else drawing.NAVY if is_port else drawing.INK
        axes.plot(*at[place.name], "s" if is_port else "o", ms=9 if is_port else 5, color=colour)
        if is_port or len(at) <= _MOST_LABELS:
            rest = f"\n{rest_t:,.0f} t {'left' if is_port else 'short'}" if rest_t >= 0.5 else ""
            axes.annotate(
                drawing.label(place.label or place.name, 30) + rest,
                at[place.name],
                (-9, -8) if is_port else (7, 5),
                textcoords="offset points",
                ha="right" if is_port else "left",
                va="top" if is_port else "bottom",
                color=colour,
                weight="bold" if is_port else "normal",
                path_effects=halo,
            )
    keys = [
        Line2D([], [], color=_GROUND, lw=4, label="Over land"),
        Line2D([], [], color=_SEA, lw=4, label="By sea"),
        Line2D([], [], color=drawing.NAVY, marker="s", lw=0, label="Port"),
        Line2D([], [], color=drawing.INK, marker="o", ms=4, lw=0, label="Zone"),
    ]
    axes.legend(handles=keys, loc="upper right")
    axes.set_title(title)
    return figure
