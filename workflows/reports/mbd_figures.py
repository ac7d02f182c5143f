"""The three figures of the MBD calibration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from xcforge.workflows.reports.drawing import COLOURS, as_svg, label, line_style

Row = dict[str, Any]


def _overall(functionals: Row, dataset: str) -> dict[str, Row]:
    tables = {name: entry["datasets"].get(dataset) for name, entry in functionals.items()}
    return {label(name): groups["all"]["mae"] for name, groups in tables.items() if groups}


@as_svg
def error_by_beta(functionals: Row, dataset: str, betas: list[float]) -> Figure:
    figure, rows = Figure((10, 4.4)), _overall(functionals, dataset)
    axes = figure.subplots()
    for number, (name, row) in enumerate(rows.items()):
        axes.plot(betas, np.array(row["curve"], float), label=name, **line_style(number))
        if row["beta"]:
            axes.plot(row["beta"], row["error"], "o", color=line_style(number)["color"], ms=5)
    axes.axhline(1, color="#999999", lw=0.8, ls=":")
    top = 1.5 * max([1, *(row["bare"] for row in rows.values())])
    axes.set(xlabel="\u03b2", ylabel="MAE (kcal/mol)", xlim=(betas[0], betas[-1]), ylim=(0, top))
    if rows:
        figure.legend(loc="outside right upper", ncols=1 + len(rows) // 16, fontsize=9)
    return figure


@as_svg
def errors_with_and_without(functionals: Row, dataset: str) -> Figure:
    figure, rows = Figure((10, 3.8)), _overall(functionals, dataset)
    axes, places = figure.subplots(), np.arange(len(rows))
    kinds = {"bare": "without MBD", "error": "at the best \u03b2", "at_predicted": "at the rule's \u03b2"}
    for number, (key, name) in enumerate(kinds.items()):
        heights = np.array([row[key] for row in rows.values()], float)
        axes.bar(places + 0.27 * (number - 1), heights, 0.27, color=COLOURS[number], label=name)
    axes.axhline(1, color="#999999", lw=0.8, ls=":")
    axes.set_xticks(places, list(rows), rotation=90 * (len(rows) > 8))
    axes.set_ylabel("MAE (kcal/mol)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@as_svg
def rule(paper: Row, own: Row) -> Figure:
    figure = Figure((10, 4.4))
    axes = figure.subplots()
    for colour, name in zip(COLOURS, paper["lines"], strict=False):
        for whose, fitted, style in (("paper", paper, {"mfc": "white"}), ("this run", own, {"ms": 8})):
            if points := [(point["factor"], point["beta"]) for point in fitted["points"] if point["class"] == name]:
                axes.plot(*zip(*points, strict=True), "o", color=colour, label=f"{name} class, {whose}", **style)
            if line := fitted["lines"].get(name):
                ends = np.array(line["range"])
                axes.plot(
                    ends, line["slope"] * ends + line["intercept"], "--" if fitted is paper else "-", color=colour, lw=1
                )
    for point in own["points"]:
        axes.annotate(
            label(point["name"]), (point["factor"], point["beta"]), (6, 4), textcoords="offset points", size=8
        )
    axes.set(xlabel="F_x(s = 4)", ylabel="Best \u03b2")
    figure.legend(loc="outside right upper")
    return figure
