"""Correction factors and enhancement factors."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial.polynomial import polyval2d

from xcforge.functional.terms import FAMILIES, Family
from xcforge.search import Array
from xcforge.workflows.reports.drawing import COLOURS, as_svg, label, line_style

Row = dict[str, Any]
_U = np.linspace(0, 1, 101)


def _table(family: Family, coefficients: dict[str, float]) -> Array:
    """[power of the other variable, power of u]."""
    table = np.reshape([coefficients.get(name, 0.0) for name in family.powers], (family.orders[0] + 1, -1))
    return table.T if family.variables[0] == "u" else table


def _shown(coefficients: dict[str, float]) -> list[Family]:
    exchange = "nx" if _table(FAMILIES["nx"], coefficients).any() else "x"
    return [FAMILIES[prefix] for prefix in (exchange, "css", "cos")]


@as_svg
def correction_factors(coefficients: dict[str, float]) -> Figure:
    figure = Figure((10, 3.2))
    for axes, family in zip(figure.subplots(1, 3), _shown(coefficients), strict=True):
        table, other = _table(family, coefficients), 1 - family.variables.index("u")
        values = np.linspace(*family.domain[other], 5) if table[1:].any() else np.zeros(1)
        for number, value in enumerate(values):
            colour = matplotlib.colormaps["viridis"](0.22 * number) if len(values) > 1 else COLOURS[0]
            name = f"{family.variables[other]} = {value:g}"
            axes.plot(_U, polyval2d(np.full_like(_U, value), _U, table), color=colour, label=name)
        axes.axhline(1, color="#999999", lw=0.8, ls="--")
        axes.set(title=family.title.capitalize(), xlabel="u", xlim=(0, 1))
        if len(values) > 1:
            axes.legend(fontsize=8)
    figure.axes[0].set_ylabel("Correction factor g")
    return figure


@as_svg
def beside_truncations(selected: Row, truncations: list[Row]) -> Figure:
    """Figure 4 of J. Chem. Phys. 140, 18A527 (2014)."""
    figure = Figure((10, 3.4))
    for axes, family in zip(figure.subplots(1, 3), _shown({}), strict=True):
        axes.plot(
            _U, polyval2d(0 * _U, _U, _table(family, selected["coefficients"])), color="#999999", lw=4, label="selected"
        )
        for row in truncations:
            order = max(int(term[-1]) for term in row["terms"] if term.startswith("x_"))
            style = {"color": COLOURS[order - 1], "ls": "-" if row["uniform_gas"] else "--", "lw": 1}
            name = f"m = {order}{'' if row['uniform_gas'] else ', relaxed'}"
            axes.plot(_U, polyval2d(0 * _U, _U, _table(family, row["coefficients"])), label=name, **style)
        axes.set(title=family.title.capitalize(), xlabel="u", xlim=(0, 1), ylim=np.clip(axes.get_ylim(), -6, 8))
    figure.axes[0].set_ylabel("Correction factor g")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


@as_svg
def enhancement_factors(conditions: Row) -> Figure:
    figure = Figure((10, 6.4))
    panels = figure.subplot_mosaic("AABB;cdef")
    for number, (name, entry) in enumerate(conditions["functionals"].items()):
        panels["A"].plot(conditions["s"], entry["exchange"], label=label(name), **line_style(number))
        panels["B"].plot(conditions["s_far"], entry["exchange_far"], **line_style(number))
        for key, curve in zip("cdef", entry["with_correlation"], strict=True):
            panels[key].plot(conditions["s"], curve, **line_style(number))
    for key in "AB":
        panels[key].axhline(1.804, color="#999999", lw=0.8, ls="--")
        panels[key].set(xlabel="s", ylabel="F_x(s)")
    panels["B"].set_xscale("log")
    panels["B"].xaxis.set_major_formatter("{x:g}")
    panels["B"].set_ylim(*np.clip(panels["B"].get_ylim(), -1, 4))
    for key, rs in zip("cdef", conditions["rs"], strict=True):
        panels[key].set(title=f"r_s = {rs:g}", xlabel="s")
    panels["c"].set_ylabel("F_xc(r_s, s)")
    figure.legend(*panels["A"].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure
