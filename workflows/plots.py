"""The report's figures, as SVG data addresses."""

import base64
import io
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from xcforge.functional import Functional
from xcforge.functional.terms import FAMILIES

_ROLE_COLOURS = {"train": "#0072b2", "test": "#d55e00", "holdout": "#009e73"}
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


def _as_svg(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    @wraps(draw)
    def address(*args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        svg = io.BytesIO()
        with matplotlib.rc_context(_STYLE):
            draw(*args, **kwargs).savefig(svg, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    return address


@_as_svg
def rmsd_by_size(best: list[dict[str, Any]], selected: dict[str, Any]) -> Figure:
    figure = Figure((10, 3.4))
    panels = {"Train": "Training", "Test": "Test", "Total": "Total"}
    for axes, (key, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        colour = _ROLE_COLOURS.get(key.lower(), "#222222")
        axes.set(title=title, xlabel="Linear parameters")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if selected["rmsds"][key] is None:
            axes.text(0.5, 0.5, "no data", ha="center", transform=axes.transAxes)
            continue
        for constrained, label, face in ((True, "uniform gas kept", colour), (False, "uniform gas relaxed", "white")):
            if rows := [row for row in best if row["uniform_gas"] == constrained]:
                sizes, values = [row["parameters"] for row in rows], [row["rmsds"][key] for row in rows]
                axes.plot(
                    sizes, values, "o-" if constrained else "o:", color=colour, mfc=face, ms=5, lw=0.8, label=label
                )
        axes.plot(
            selected["parameters"], selected["rmsds"][key], "s", ms=12, mfc="none", mec="#cc0000", label="selected"
        )
        low, high = axes.get_ylim()
        if (smallest := min(row["rmsds"][key] for row in best)) > 0 and high > 8 * smallest:
            axes.set_yscale("log", subs=[])
            axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(ScalarFormatter())
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_ylim(max(low, 0), high)
    figure.axes[0].set_ylabel("Weighted RMSD (kcal/mol)")
    figure.axes[2].legend()
    return figure


@_as_svg
def correction_factors(functional: Functional) -> Figure:
    figure = Figure((10, 3.2))
    u = np.linspace(0, 1, 101)
    for axes, family in zip(figure.subplots(1, len(FAMILIES)), FAMILIES.values(), strict=True):
        factor = functional.factor(family.prefix)
        ws = np.linspace(-1, 1, 5) if factor[1:].any() else np.zeros(1)
        for w in ws:
            colour = matplotlib.colormaps["viridis"](0.45 * (w + 1)) if len(ws) > 1 else "#0072b2"
            axes.plot(
                u, np.polynomial.polynomial.polyval2d(np.full_like(u, w), u, factor), color=colour, label=f"w = {w:g}"
            )
        axes.axhline(1, color="#999999", lw=0.8, ls="--")
        axes.set(title=family.title.capitalize(), xlabel="u", xlim=(0, 1))
        if len(ws) > 1:
            axes.legend(fontsize=8)
    figure.axes[0].set_ylabel("Correction factor g")
    return figure


@_as_svg
def dataset_errors(datasets: dict[str, dict[str, Any]]) -> Figure:
    figure = Figure((10, 0.9 + 0.26 * min(len(datasets), 300)))
    axes = figure.subplots()
    for role, colour in _ROLE_COLOURS.items():
        if rows := [(place, row["rmsd"]) for place, row in enumerate(datasets.values()) if row["role"] == role]:
            places, values = zip(*rows, strict=True)
            axes.bar_label(axes.barh(places, values, color=colour, label=role), fmt="%.3g", padding=3)
    axes.set_yticks(range(len(datasets)), [name[:40] for name in datasets])
    axes.set(xlabel="Unweighted RMSD (kcal/mol)", ylim=(len(datasets) - 0.4, -0.6))
    figure.legend(loc="outside right upper")
    return figure
