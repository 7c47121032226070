"""Lays a chart out again for a phone: one panel under another, with its text at the same size."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.legend import Legend

_LETTER_EM = 0.58  # a letter's usual width, as a share of the font's size
_KEY_PT = 42  # what a legend's entry takes besides its text
_LINE_PT = 14
_MAP_SHARE = 0.7  # of its size. On a smaller map, the names of places run together.


def stack(figure: Figure, width_in: float) -> None:
    """Change a figure that has been laid out, at 72 dots an inch, into its narrow form."""
    panels = [axes for axes in figure.axes if axes.get_subplotspec() and axes.get_visible()]
    if panels[0].get_aspect() != "auto":
        figure.set_size_inches(*(_MAP_SHARE * figure.get_size_inches()))
        figure.set_layout_engine("constrained")
        return
    width_pt = width_in * figure.dpi
    room_pt = width_pt - min(axes.bbox.x0 for axes in panels) - _LINE_PT
    heights_pt = [_row_height_pt(figure, axes) for axes in panels]
    grid, more_pt = GridSpec(len(panels), 1, figure, height_ratios=heights_pt), 0
    for row, axes in enumerate(panels):
        axes.set_subplotspec(grid[row])
        axes.tick_params(axis="y", labelleft=True)
        _fit_text(axes, room_pt)
        _bring_colour_bars(axes)
        legend = axes.get_legend()
        if legend and legend.get_bbox_to_anchor() is not axes.bbox:  # it lies outside the panel
            more_pt += _redraw(legend, axes, room_pt, loc="upper left", bbox_to_anchor=(0, -0.18))
    for legend in list(figure.legends):
        more_pt += _redraw(legend, figure, width_pt, loc="outside upper left")
    figure.set_size_inches(width_in, (sum(heights_pt) + more_pt) / figure.dpi)
    figure.set_layout_engine("constrained")


def _row_height_pt(figure: Figure, axes: Axes) -> float:
    spec = axes.get_subplotspec()
    assert spec
    ratios = np.asarray(spec.get_gridspec().get_height_ratios())
    return float(figure.bbox.height * ratios[spec.rowspan.start] / ratios.sum())


def _bring_colour_bars(axes: Axes) -> None:
    """Move upright bars with their panel, or the layout would keep their old place free."""
    for drawn in (*axes.images, *axes.collections):
        if (bar := drawn.colorbar) and bar.orientation == "vertical":
            bar.ax.set_position(axes.get_position())
            bar.ax.set_in_layout(True)


def _fit_text(axes: Axes, room_pt: float) -> None:
    """Wrap a panel's titles, and drop the ticks and cut the labels that would run together."""
    letters = int(room_pt / (_LETTER_EM * 10))
    axes.set_xlabel(textwrap.fill(axes.get_xlabel(), letters))
    if len(title := axes.get_title("left")) > 0.9 * letters:
        axes.set_title(textwrap.fill(title, int(0.9 * letters)))
    _thin_ticks(axes, room_pt)
    for text in list(axes.texts):
        if not text.get_in_layout() and (box := text.get_clip_box()):
            width_pt = box.width * room_pt / axes.bbox.width
            most, name = int(width_pt / (_LETTER_EM * float(text.get_fontsize()))), text.get_text()
            if len(name) > most:
                text.set_text(f"{name[: most - 1]}…" if most > 4 else "")


def _thin_ticks(axes: Axes, room_pt: float) -> None:
    low, high = sorted(axes.get_xlim())
    places = [float(place) for place in axes.get_xticks()]
    labels = axes.xaxis.get_major_formatter().format_ticks(places)
    ticks = [tick for tick in zip(places, labels, strict=True) if low <= tick[0] <= high]
    if len(ticks) < 3:
        return
    step, every = ticks[1][0] - ticks[0][0], 1
    needed_pt = _LETTER_EM * 9 * (1.5 + max(len(text) for _, text in ticks))
    while every * room_pt * step / (high - low) < needed_pt and 2 * every < len(ticks):
        every *= 2
    first = -round(ticks[0][0] / step) % every  # so that zero and midnight keep theirs
    kept = ticks[first::every] if len(ticks[first::every]) > 1 else ticks[::every]
    if every > 1:
        axes.set_xticks(*zip(*kept, strict=True))


def _redraw(legend: Legend, owner: Axes | Figure, room_pt: float, **place: Any) -> int:
    """Put a legend in a new place, with the columns that fit. Returns its height in points."""
    labels = [text.get_text() for text in legend.get_texts()]
    title = legend.get_title().get_text()
    legend.remove()
    if not labels:
        return 0
    columns = max(1, int(room_pt / (_KEY_PT + _LETTER_EM * 9 * max(map(len, labels)))))
    owner.legend(legend.legend_handles, labels, ncols=columns, title=title or None, **place)  # type: ignore[arg-type]
    return _LINE_PT * (math.ceil(len(labels) / columns) + (1 if title else 0))
