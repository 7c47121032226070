"""Berth charts: each quay's length against time, with a rectangle for each vessel."""

import datetime
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import TransformedBbox

from agents.messages import Closure, Stay
from quayline.report import drawing

Kind = Literal["moored", "waiting", "planned", "on time", "late"]
_LOOKS = {
    "moored": (drawing.NAVY, "white", "Moored"),
    "waiting": (drawing.AMBER, drawing.INK, "Planned, now at anchor"),
    "planned": (drawing.SKY, drawing.INK, "Planned"),
    "on time": (drawing.SKY, drawing.INK, "Leaves on time"),
    "late": (drawing.AMBER, drawing.INK, "Leaves late"),
}
_CLOSED = {"facecolor": "#f6e7e5", "edgecolor": "#d9a7a2", "hatch": "////", "linewidth": 0}


class Box(NamedTuple):
    stay: Stay
    kind: Kind
    arrival_h: float | None = None  # to draw the wait as a line


def berth_chart(
    quays_m: dict[str, float],
    boxes: Sequence[Box],
    closures: Sequence[Closure],
    span_h: tuple[float, float],
    *,
    now_h: float | None = None,
    start: datetime.date | None = None,
) -> Figure:
    """A panel for each quay. Hours count from midnight of the first day."""
    columns = 1 if len(quays_m) <= 3 else 2
    rows = math.ceil(len(quays_m) / columns)
    panel_in = 2.6 if columns == 1 else 1.45
    figure = drawing.new_figure(0.6 + panel_in * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes, (quay, length_m) in zip(panels, quays_m.items(), strict=False):
        axes.set_title(drawing.label(quay, 50), pad=3)
        axes.set(ylim=(0, length_m), yticks=(0, length_m), yticklabels=("0", f"{length_m:,.0f} m"))
        drawing.time_axis(axes, *span_h, ticks=14 // columns, start=start)
        for c in closures:
            if c.quay == quay:
                size = (c.to_h - c.from_h, c.to_m - c.from_m)
                axes.add_artist(Rectangle((c.from_h, c.from_m), *size, **_CLOSED))  # type: ignore[arg-type]
        points_per_h = 72 * (drawing.WIDTH_IN / columns - 0.8) / (span_h[1] - span_h[0])
        points_per_m = 72 * (panel_in - 0.45) / length_m
        for box in boxes:
            if box.stay.quay == quay:
                _draw_vessel(axes, box, span_h, points_per_h, points_per_m)
        if now_h is not None:
            axes.axvline(now_h, color=drawing.RED, linewidth=1, zorder=2.5)
    for axes in panels[len(quays_m) :]:
        axes.remove()
    kinds = {box.kind for box in boxes}
    keys: list[Patch | Line2D] = [
        Patch(color=fill, label=text) for kind, (fill, _, text) in _LOOKS.items() if kind in kinds
    ]
    if closures:
        keys.append(Patch(label="Closed", **_CLOSED))  # type: ignore[arg-type]
    if now_h is not None:
        keys.append(Line2D([], [], color=drawing.RED, linewidth=1, label="End of the run"))
    if keys:
        figure.legend(handles=keys, loc="outside upper left", ncols=len(keys))
    return figure


def _draw_vessel(
    axes: Axes, box: Box, span_h: tuple[float, float], points_per_h: float, points_per_m: float
) -> None:
    stay, (fill, ink, _) = box.stay, _LOOKS[box.kind]
    from_h, to_h = max(stay.start_h, span_h[0]), min(stay.end_h, span_h[1])
    if box.arrival_h is not None and box.arrival_h < stay.start_h:
        middle_m = stay.position_m + stay.length_m / 2
        wait = Line2D(
            (box.arrival_h, stay.start_h), (middle_m, middle_m), color=drawing.RED, lw=0.7
        )
        wait.set(marker="|", markevery=[0], markersize=4, in_layout=False)
        axes.add_artist(wait)
    if to_h <= from_h:
        return
    bar = Rectangle((from_h, stay.position_m), to_h - from_h, stay.length_m, color=fill, lw=0)
    axes.add_artist(bar)
    letters = int((to_h - from_h) * points_per_h / 4)
    if letters >= min(5, len(stay.vessel)) and stay.length_m * points_per_m >= 7:
        middle = ((from_h + to_h) / 2, stay.position_m + stay.length_m / 2)
        text = axes.text(
            *middle,
            drawing.label(stay.vessel, letters),
            color=ink,
            size=7,
            ha="center",
            va="center",
        )
        text.set_in_layout(False)
        text.set_clip_box(TransformedBbox(bar.get_bbox(), axes.transData))  # the room that it has
