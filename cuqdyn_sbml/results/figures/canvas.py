"""Grids of panels at a journal's column width, and their files. Lengths are in millimetres.

Nothing here touches pyplot.
"""

import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ...errors import InputError
from ...methods import colours
from . import lettering, ticks
from .lettering import HEADING, MM_PER_INCH, SMALL, TITLE


class Pen(NamedTuple):
    """What tells one experiment from the others: in colour, and also in grey."""

    colour: str
    dashes: Any
    marker: str


PENS = (
    Pen(colours.BLUE, "-", "o"),
    Pen(colours.ORANGE, (0, (4, 1.5)), "s"),
    Pen(colours.GREEN, (0, (5, 1.2, 1, 1.2)), "D"),
    Pen(colours.PINK, (0, (9, 2)), "P"),
    Pen(colours.RED, (0, (4, 1, 1, 1, 1, 1)), "X"),
    Pen(colours.SKY, (0, (2, 1)), "*"),
)
ONE_COLUMN, TWO_COLUMNS = 85.0, 175.0
RULE = 0.6  # points: the thickness of an axis
EDGE = 1.5  # kept free around the figure
_DOTS_PER_MM = 12  # which is 305 to the inch. A PNG stores whole dots per metre, so 300 would read back as 299.9994.
_DOTS_PER_SCREEN_PIXEL = 2
_LEFT, _RIGHT, _BELOW = 15.0, 3.0, 10.0  # of a plot: room for its numbers and labels
_ABOVE_TITLE = 2.5
_ASPECT, _TALLEST = 0.8, 45.0  # a plot's height: as a share of its width, and at most
_MOST_IN_THREE_COLUMNS = 15  # panels, which then fill a page
_LEGEND_KEY, _LEGEND_GAP = 10.0, 3.0  # what an entry takes before its text, and after it
_LEGEND_ROW = 3.7
_MOST_CAPTION_LINES = 6


class _Figure(Figure):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Lets a notebook show it even though pyplot was never imported."""
        content = png(self)
        return content, {"width": screen_width(content)}


def blank(width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width / MM_PER_INCH, height / MM_PER_INCH), dpi=_DOTS_PER_MM * MM_PER_INCH)
    FigureCanvasAgg(figure)
    return figure


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    across, up = figure.get_size_inches() * MM_PER_INCH
    ax = figure.add_axes((left / across, bottom / up, width / across, height / up))
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_linewidth(RULE)
    ax.tick_params(labelsize=SMALL, width=RULE, length=2.5, pad=2)
    ticks.number(ax.xaxis)
    ticks.number(ax.yaxis)
    return ax


def _size(ax: Any) -> np.ndarray:
    return np.asarray(ax.bbox.size / ax.figure.dpi * MM_PER_INCH)


def title_text(parts: Sequence[str], room: float) -> str:
    return "\n".join(lettering.wrapped(part, room, TITLE, 2) for part in parts if part)


def set_title(ax: Any, text: str) -> None:
    """Users' names are drawn as they are, never as mathematics."""
    ax.set_title(text, fontsize=TITLE, loc="left", y=1.0, pad=4, parse_math=False)


def _columns(count: int, group: int) -> int:
    if group in (3, 4):
        return group
    if count == 4:
        return 2
    return min(count, 3) if count <= _MOST_IN_THREE_COLUMNS else 4


def panels(titles: Sequence[Sequence[str]], given: Any = None, *, group: int = 1) -> tuple[Figure, list[Any]]:
    """A grid with a panel for each title, whose parts each begin a line; or the user's `given` axes, so titled.

    One panel is one column wide, and more are two. A `group` of panels, such as an experiment's, gets a row if it
    fills one. A fixed layout is much faster than a solved one.
    """
    count = len(titles)
    if given is not None:
        axes = list(np.ravel(given))
        if len(axes) < count:
            raise InputError(f"ax: {len(axes)} axes for {count} panels. Give more axes, or choose fewer variables.")
        for ax, parts in zip(axes, titles, strict=False):
            set_title(ax, title_text(parts, _size(ax)[0]))
        return axes[0].get_figure(root=True), axes[:count]
    columns, width = _columns(count, group), ONE_COLUMN if count == 1 else TWO_COLUMNS
    cell = width / columns
    plot_width = cell - _LEFT - _RIGHT
    plot_height = min(_ASPECT * plot_width, _TALLEST)
    texts = [title_text(parts, plot_width + _RIGHT) for parts in titles]
    rows = [texts[start : start + columns] for start in range(0, count, columns)]
    heights = [_ABOVE_TITLE + max(lettering.height(text, TITLE) for text in row) + plot_height + _BELOW for row in rows]
    figure, axes = blank(width, sum(heights)), []
    for number, row in enumerate(rows):
        for column, text in enumerate(row):
            bottom = sum(heights[number + 1 :]) + _BELOW
            axes.append(add_axes(figure, column * cell + _LEFT, bottom, plot_width, plot_height))
            set_title(axes[-1], text)
    return figure, axes


def label(ax: Any, x: str = "", y: str = "") -> None:
    width, height = _size(ax)
    style = {"fontsize": SMALL, "labelpad": 2, "parse_math": False}
    ax.set_xlabel(lettering.shortened(x, width + 2 * _RIGHT, SMALL), **style)
    ax.set_ylabel(lettering.shortened(y, height + _BELOW, SMALL), **style)


def time_label(unit: str) -> str:
    return f"time ({unit})" if unit else "time"


def _legend_columns(labels: Sequence[str], room: float) -> int:
    """The most that fit. Matplotlib fills them one after the other."""
    widths = np.array([_LEGEND_KEY + lettering.width(text, SMALL) + _LEGEND_GAP for text in labels])
    for columns in range(len(labels), 1, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def explain(figure: Figure, heading: str, handles: Sequence[Any] = (), caption: str = "") -> None:
    """Add a heading and a legend above the panels, and a caption below them. The figure grows taller."""
    width, body = figure.get_size_inches() * MM_PER_INCH
    room = width - 2 * EDGE
    heading = lettering.wrapped(heading, room, HEADING, 3)
    caption = lettering.wrapped(caption, room, SMALL, _MOST_CAPTION_LINES)
    # Matplotlib would drop a label that starts with _, hence the space.
    labels = [" " + lettering.shortened(handle.get_label(), room - _LEGEND_KEY, SMALL) for handle in handles]
    columns = _legend_columns(labels, room)
    above_legend = 2 * EDGE + lettering.height(heading, HEADING)
    below = lettering.height(caption, SMALL) + EDGE
    height = above_legend + _LEGEND_ROW * np.ceil(len(labels) / columns) + body + below
    figure.set_size_inches(width / MM_PER_INCH, height / MM_PER_INCH)
    for ax in figure.axes:
        box = ax.get_position()
        ax.set_position((box.x0, (box.y0 * body + below) / height, box.width, box.height * body / height))
    figure.text(EDGE / width, 1 - EDGE / height, heading, fontsize=HEADING, va="top", parse_math=False)
    if caption:
        figure.text(EDGE / width, EDGE / height, caption, fontsize=SMALL, va="bottom", parse_math=False)
    if handles:
        legend = figure.legend(
            handles=handles,
            labels=labels,
            loc="upper left",
            bbox_to_anchor=(EDGE / width, 1 - above_legend / height),
            ncols=columns,
            frameon=False,
            fontsize=SMALL,
            borderpad=0,
            borderaxespad=0,
            handlelength=3.6,
            handletextpad=0.3,
            columnspacing=1.2,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def rendered(figure: Figure, file_format: str) -> bytes:
    """A PDF gets TrueType fonts, as many journals refuse Matplotlib's usual kind."""
    stream = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings(action="ignore", category=UserWarning):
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
    palette[np.asarray(image.crop((0, 0, 1, 1))).item()] = 255  # the background, which was averaged with its neighbours
    image.putpalette(palette.ravel().tolist())
    image.save(stream, "png", dpi=(figure.dpi, figure.dpi))
    return stream.getvalue()


def screen_width(content: bytes) -> int:
    """The pixels that a PNG takes on a page or in a notebook, where its text is then as large as theirs."""
    return Image.open(io.BytesIO(content)).width // _DOTS_PER_SCREEN_PIXEL
