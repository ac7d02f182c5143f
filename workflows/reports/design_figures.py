"""The figures of a design."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from xcforge.workflows.reports.drawing import COLOURS, as_svg, label

Row = dict[str, Any]
_ROLE_COLOURS = dict(zip(("train", "test", "holdout"), COLOURS, strict=False))
_TITLES = {"Train": "Training", "Test": "Test", "Total": "Total"}


def _by_size(axes: Axes, rows: Sequence[Row], selected: Row, key: str) -> None:
    colour = _ROLE_COLOURS.get(key.lower(), "#222222")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if selected["rmsds"][key] is None:
        axes.text(0.5, 0.5, "no data", ha="center", transform=axes.transAxes)
        return
    for constrained, name, face in ((True, "uniform gas kept", colour), (False, "uniform gas relaxed", "white")):
        if own := [row for row in rows if row["uniform_gas"] == constrained]:
            sizes, values = [row["parameters"] for row in own], [row["rmsds"][key] for row in own]
            axes.plot(sizes, values, "o-" if constrained else "o:", color=colour, mfc=face, ms=5, lw=0.8, label=name)
    axes.plot(selected["parameters"], selected["rmsds"][key], "s", ms=12, mfc="none", mec="#cc0000", label="selected")
    low, high = axes.get_ylim()
    if (smallest := min(row["rmsds"][key] for row in rows)) > 0 and high > 6 * smallest:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * smallest else (1,)))
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(max(low, 0), high)


@as_svg
def rmsd_by_size(best: list[Row], selected: Row, first_search: Row | None) -> Figure:
    figure = Figure((10, 3.4))
    for axes, (key, title) in zip(figure.subplots(1, 3), _TITLES.items(), strict=True):
        axes.set(title=title, xlabel="Linear parameters")
        if first_search and selected["rmsds"][key] is not None:
            sizes, values = zip(*((row["parameters"], row["rmsds"][key]) for row in first_search["best"]), strict=True)
            axes.plot(sizes, values, "^--", color="#999999", ms=5, lw=0.8, label="first guess")
        _by_size(axes, best, selected, key)
    figure.axes[0].set_ylabel("Weighted RMSD (kcal/mol)")
    figure.axes[2].legend()
    return figure


@as_svg
def classes_by_size(classes: list[Row], key: str) -> Figure:
    """The paper's Figures 1 to 3. Training and test minima are over all fits, where those were listed."""
    columns = len({entry["dispersion"] for entry in classes})
    figure = Figure((10, 0.4 + 2.5 * len(classes) / columns))
    for axes, entry in zip(figure.subplots(len(classes) // columns, columns, squeeze=False).flat, classes, strict=True):
        rows = entry["landscape"]["lowest"] if entry["landscape"] and key != "Total" else entry["best"]
        _by_size(axes, rows, entry["selected"], key)
        axes.set_title(f"{entry['exchange']}, {entry['dispersion']}")
    figure.supxlabel("Linear parameters", size=10)
    figure.supylabel(f"{_TITLES[key]} RMSD (kcal/mol)", size=10)
    if figure.axes[-1].get_lines():
        figure.axes[-1].legend(fontsize=8)
    return figure


@as_svg
def all_fits(landscape: Row, selected: Row) -> Figure:
    """The paper's Figure 5."""
    figure = Figure((10, 4))
    axes = figure.subplots()
    sizes, constrained, skips, totals = np.array(landscape["cloud"]).T
    kinds = (
        ("skips a power", skips == 1, -0.15, {"marker": ".", "color": "#222222", "ms": 3}),
        ("no skip, uniform gas kept", (skips == 0) & (constrained == 1), 0, {"marker": "o", "color": COLOURS[1]}),
        ("no skip, relaxed", (skips == 0) & (constrained == 0), 0.15, {"marker": "o", "color": COLOURS[1], "mfc": "w"}),
    )
    for name, rows, shift, style in kinds:
        axes.plot(sizes[rows] + shift, totals[rows], ls="", label=name, **{"ms": 4} | style)
    for row in landscape["truncations"]:
        if row["wrmsd"] <= totals.max():
            axes.plot(row["parameters"], row["wrmsd"], "^" if row["uniform_gas"] else "v", color=COLOURS[5], ms=9)
    axes.plot([], [], "^", color=COLOURS[5], label="uniform truncation")
    axes.plot(selected["parameters"], selected["wrmsd"], "s", ms=12, mfc="none", mec="#cc0000", label="selected")
    axes.set(xlabel="Linear parameters", ylabel="Total RMSD (kcal/mol)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside right upper")
    return figure


@as_svg
def error_and_smoothness(rows: list[Row]) -> Figure:
    figure = Figure((10, 3.6))
    axes = figure.subplots()
    axes.plot([row["roughness"] for row in rows], [row["error"] for row in rows], "o-", color=COLOURS[0], lw=0.8)
    for row in rows:
        place = row["roughness"], row["error"]
        axes.annotate(f"\u03bb = {row['lambda']:g}", place, (6, 6), textcoords="offset points", size=9)
        if row["chosen"]:
            axes.plot(*place, "s", ms=12, mfc="none", mec="#cc0000")
    axes.set(xlabel="Roughness, a + b + c", ylabel="Sum of RMSE / inverse weight")
    axes.set_xscale("log" if all(row["roughness"] > 0 for row in rows) else "linear")
    axes.margins(0.1)
    return figure


@as_svg
def dataset_errors(datasets: dict[str, dict[str, Any]]) -> Figure:
    figure = Figure((10, 0.9 + 0.26 * min(len(datasets), 300)))
    axes = figure.subplots()
    for role, colour in _ROLE_COLOURS.items():
        if rows := [(place, row["rmsd"]) for place, row in enumerate(datasets.values()) if row["role"] == role]:
            places, values = zip(*rows, strict=True)
            axes.bar_label(axes.barh(places, values, color=colour, label=role), fmt="%.3g", padding=3)
    axes.set_yticks(range(len(datasets)), list(map(label, datasets)))
    axes.set(xlabel="Unweighted RMSD (kcal/mol; angstrom for bond lengths)", ylim=(len(datasets) - 0.4, -0.6))
    figure.legend(loc="outside right upper")
    return figure
