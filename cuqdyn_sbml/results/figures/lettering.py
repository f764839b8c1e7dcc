"""The sizes of text, and users' names made to fit the room that there is. Lengths are in millimetres."""

import functools
import warnings

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

SMALL, TITLE, HEADING = 7, 8, 9  # points: journals accept nothing under 7
MM_PER_INCH = 25.4
_MM_PER_POINT = MM_PER_INCH / 72
_LINE_SPACING = 1.25
_HINTING = 1.04  # letters that are fitted to whole pixels can be so much wider
_ELLIPSIS = "\u2026"


def line_height(size: float) -> float:
    return _LINE_SPACING * size * _MM_PER_POINT


def height(text: str, size: float) -> float:
    return len(text.splitlines()) * line_height(size)


@functools.cache
def _advance(character: str) -> float:
    """At a size of one point. It is measured between two letters, as a space has no width by itself."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the font may lack it
        within, without = (
            text_to_path.get_text_width_height_descent(text, FontProperties(size=1), ismath=False)[0]
            for text in (f"H{character}H", "HH")
        )
    return _HINTING * float(within - without) * _MM_PER_POINT


def width(line: str, size: float) -> float:
    return size * sum(map(_advance, line))


def _fitting(line: str, room: float, size: float) -> int:
    """How many of its first characters fit."""
    for count, character in enumerate(line):
        room -= size * _advance(character)
        if room < 0:
            return max(count, 1)
    return len(line)


def shortened(text: str, room: float, size: float) -> str:
    """On one line. It loses its middle, as long ids tend to differ at their ends."""
    line = " ".join(str(text).split())
    if width(line, size) <= room:
        return line
    half = (room - width(_ELLIPSIS, size)) / 2
    return line[: _fitting(line, half, size)] + _ELLIPSIS + line[-_fitting(line[::-1], half, size) :]


def wrapped(text: str, room: float, size: float, most_lines: int) -> str:
    """Broken at spaces, or else after underscores."""
    rest, lines = " ".join(str(text).split()), list[str]()
    while len(lines) < most_lines - 1 and (count := _fitting(rest, room, size)) < len(rest):
        end = rest.rfind(" ", 0, count + 1) + 1 or rest.rfind("_", 0, count) + 1 or count
        lines.append(rest[:end].rstrip())
        rest = rest[end:]
    return "\n".join([*lines, shortened(rest, room, size)])
