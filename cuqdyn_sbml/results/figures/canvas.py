"""Grids of panels, colours and text for all figures. Nothing here touches pyplot or its global state."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from ...errors import InputError
from ...methods import colours
from ...methods.registry import METHODS

METHOD_COLOURS = {name: method.colour for name, method in METHODS.items()} | {"loo_only": colours.GREY, "auto": "black"}
SERIES = (colours.BLUE, colours.ORANGE, colours.GREEN, colours.PINK, colours.RED, colours.SKY)
FAINT = "#cccccc"
_LEGEND_ENTRY = 2.9  # inches
_DPI = 100
_NUMBERS = "{:.4g}".format


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show it even though pyplot was never imported."""
        return png(self)


def blank(width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), dpi=_DPI)
    FigureCanvasAgg(figure)
    return figure


def _legend_columns(width: float) -> int:
    return max(int(width / _LEGEND_ENTRY), 1)


def panels(
    count: int,
    *,
    columns: int | None = None,
    size: tuple[float, float] = (2.6, 1.8),
    margins: tuple[float, float] = (0.95, 0.95),
    heading: bool = False,
    given: Any = None,
) -> tuple[Figure, list[Any]]:
    """Axes of `size` inches in a grid, with `margins` for labels, and wide enough for a `heading`.

    A fixed layout is much faster than a solved one.
    """
    if given is not None:
        axes = list(np.ravel(given))
        if len(axes) < count:
            raise InputError(f"ax: {len(axes)} axes for {count} panels. Give more axes, or choose fewer variables.")
        return axes[0].get_figure(root=True), axes[:count]
    columns = columns or min(count, 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    cell = size[0] + margins[0], size[1] + margins[1]
    width = max(columns * cell[0] + 0.3, 7.0 * heading)
    height = rows * cell[1] + 0.05
    figure, axes = blank(width, height), []
    for i in range(count):
        left, top = (
            (i % columns) * cell[0] + margins[0] - 0.05,
            height - (i // columns) * cell[1] - 0.4,
        )
        ax = figure.add_axes((left / width, (top - size[1]) / height, size[0] / width, size[1] / height))
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(
                FuncFormatter(
                    lambda value, _: _NUMBERS(value) if abs(value) >= 1e5 or value % 1 else f"{value + 0:.0f}"
                )
            )
        axes.append(ax)
    return figure, axes


def short(text: str, most: int) -> str:
    text = " ".join(str(text).split())
    return text if len(text) <= most else text[: most - 1] + "\u2026"


def label(ax: Any, title: str = "", x: str = "", y: str = "") -> None:
    """Users' names are drawn as they are, never as mathematics."""
    ax.set_title(title, fontsize=9, loc="left", y=1.0, parse_math=False)
    ax.set_xlabel(short(x, 44), fontsize=8, parse_math=False)
    ax.set_ylabel(short(y, 28), fontsize=8, parse_math=False)


def heading(figure: Figure, title: str, handles: Sequence[Any]) -> None:
    """A title and a legend across the top, which make the figure taller."""
    width, below = figure.get_size_inches()
    height = below + 0.5 + 0.19 * math.ceil(len(handles) / _legend_columns(width))
    figure.set_size_inches(width, height)
    for ax in figure.axes:
        box = ax.get_position()
        ax.set_position((box.x0, box.y0 * below / height, box.width, box.height * below / height))
    figure.text(0.15 / width, 1 - 0.1 / height, short(title, int(11 * width)), fontsize=11, va="top", parse_math=False)
    anchor = (0.05 / width, 1 - 0.3 / height)
    legend = figure.legend(
        handles=handles,
        labels=[" " + short(handle.get_label(), 44) for handle in handles],  # one that starts with _ would be dropped
        loc="upper left",
        bbox_to_anchor=anchor,
        ncols=_legend_columns(width),
        frameon=False,
        fontsize=8,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def logarithmic(ax: Any, which: str, most: int = 6) -> None:
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high > 30 * low:
        axis.set_major_locator(LogLocator(numticks=most))
    elif high > 5 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if most > 3 else (1, 3)))
    else:
        axis.set_major_locator(MaxNLocator(min(most - 1, 3)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _NUMBERS(value)))


def time_label(unit: str) -> str:
    return f"time ({unit})" if unit else "time"


def place_steady_state(ax: Any, time: np.ndarray) -> float:
    """Where to draw time infinity: past the last finite time, under a tick of its own."""
    finite = time[np.isfinite(time)]
    span = float(np.ptp(finite)) or 1.0
    place = float(finite.max()) + (0.3 if len(finite) > 1 else 1.0) * span
    if len(finite) < len(time):
        ticks = [
            t
            for t in MaxNLocator(3).tick_values(finite.min(), finite.min() + span)
            if finite.min() <= t <= finite.max()
        ]
        ax.set_xticks([*ticks, place], [*map(_NUMBERS, ticks), "steady"])
        ax.set_xlim(finite.min() - 0.1 * span, place + 0.15 * span)
    return place


def rendered(figure: Figure, file_format: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=file_format)
    return stream.getvalue()


def png(figure: Figure) -> bytes:
    """With a palette, which makes it a third of the size."""
    canvas: Any = figure.canvas
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a name may hold a glyph that the font lacks
        canvas.draw()
    stream = io.BytesIO()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(255, Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) > 250] = 255  # the background, which was averaged with its neighbours
    image.putpalette(palette.ravel().tolist())
    image.save(stream, "png")
    return stream.getvalue()
