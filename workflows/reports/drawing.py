"""What all figures share: their style, and their form as SVG data addresses."""

import base64
import io
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
BLUE, RED, GREEN, _, _, LIGHT_BLUE, BLACK = COLOURS
GREY = "#999999"
WIDTH = 10  # inches
_DASHES = ("-", "--", ":", "-.")
_LONGEST_LABEL = 40
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.hashsalt": "xcforge",
    "text.parse_math": False,  # a dollar sign in a dataset's name is text
}
Arguments = ParamSpec("Arguments")


def as_svg(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    """Make a function that draws a figure return it as the `src` of an image, in the reports' style."""

    @wraps(draw)
    def address(*args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        svg = io.BytesIO()
        with matplotlib.rc_context(_STYLE):
            draw(*args, **kwargs).savefig(svg, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    return address


def line_style(number: int) -> dict[str, Any]:
    """Arguments of `plot` for one of many lines. The dashes change when the colours run out."""
    lap, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "ls": _DASHES[lap % len(_DASHES)]}


def mark_selected(axes: Axes, x: float, y: float) -> None:
    """Draw a red square round a point."""
    axes.plot(x, y, "s", ms=12, mfc="none", mec="#cc0000", label="selected")


def guide_line(axes: Axes, height: float) -> None:
    """Draw a faint horizontal line."""
    axes.axhline(height, color=GREY, lw=0.8, ls="--")


def label(name: str) -> str:
    """A user's name as a label: only the end of a long one, and never hidden, as one with a leading underscore is."""
    if len(name) > _LONGEST_LABEL:
        return f"\u2026{name[1 - _LONGEST_LABEL :]}"
    return f" {name}" if name.startswith("_") else name
