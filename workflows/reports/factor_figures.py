"""Correction factors and enhancement factors."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcforge.functional.terms import TERM_SETS, TERMS, Family
from xcforge.functional.xc import LIEB_OXFORD_UNPOLARISED
from xcforge.search import Array
from xcforge.workflows.reports.drawing import BLUE, GREY, WIDTH, as_svg, guide_line, label, line_style
from xcforge.workflows.results import Coefficients, Conditions, FitRow

_CURVES_PER_FACTOR = 5


@as_svg
def correction_factors(coefficients: Coefficients) -> Figure:
    """Each family's factor along its gradient variable, at some values of the other if it depends on that."""
    figure = Figure((WIDTH, 3.2))
    for axes, family in zip(figure.subplots(1, 3), _families_of(coefficients), strict=True):
        other = family.axes[1 - family.gradient_axis]
        used = [term for term in family.terms if coefficients.get(term.name)]
        if all(term == family.gradient_term(term.gradient_order) for term in used):
            axes.plot(*_factor_curve(family, coefficients), color=BLUE)
        else:
            for number, value in enumerate(np.linspace(*other.domain, _CURVES_PER_FACTOR)):
                colour = matplotlib.colormaps["viridis"](0.22 * number)
                name = f"{other.symbol} = {value:g}"
                axes.plot(*_factor_curve(family, coefficients, value), color=colour, label=name)
            axes.legend(fontsize=8)
        guide_line(axes, 1)
        _label_panel(axes, family)
    figure.axes[0].set_ylabel("Correction factor g")
    return figure


@as_svg
def beside_truncations(selected: FitRow, truncations: list[FitRow]) -> Figure:
    """Figure 4 of J. Chem. Phys. 140, 18A527 (2014): the selected factors, and those that are cut at one order."""
    figure = Figure((WIDTH, 3.4))
    for axes, family in zip(figure.subplots(1, 3), _families_of(selected.coefficients), strict=True):
        axes.plot(*_factor_curve(family, selected.coefficients), color=GREY, lw=4, label="selected")
        for fit in truncations:
            order = max(TERMS[name].gradient_order for name in fit.terms if name in TERMS)
            colour = line_style(order - 1)["color"]
            name = f"m = {order}" if fit.uniform_gas else f"m = {order}, relaxed"
            dashes = "-" if fit.uniform_gas else "--"
            axes.plot(*_factor_curve(family, fit.coefficients), color=colour, ls=dashes, lw=1, label=name)
        _label_panel(axes, family)
        axes.set_ylim(*np.clip(axes.get_ylim(), -6, 8))
    figure.axes[0].set_ylabel("Correction factor g")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


@as_svg
def enhancement_factors(conditions: Conditions) -> Figure:
    """Above, F_x at small and at large s. Below, F_xc at four densities."""
    figure = Figure((WIDTH, 6.4))
    near, far, *by_density = figure.subplot_mosaic("AABB;cdef").values()
    for number, (name, entry) in enumerate(conditions.functionals.items()):
        style = line_style(number)
        near.plot(conditions.s, entry.exchange, label=label(name), **style)
        far.plot(conditions.s_far, entry.exchange_far, **style)
        for axes, curve in zip(by_density, entry.with_correlation, strict=True):
            axes.plot(conditions.s, curve, **style)
    for axes in (near, far):
        guide_line(axes, LIEB_OXFORD_UNPOLARISED)
        axes.set(xlabel="s", ylabel="F_x(s)")
    far.set_xscale("log")
    far.xaxis.set_major_formatter("{x:g}")
    far.set_ylim(*np.clip(far.get_ylim(), -1, 4))
    for axes, rs in zip(by_density, conditions.rs, strict=True):
        axes.set(title=f"r_s = {rs:g}", xlabel="s")
    by_density[0].set_ylabel("F_xc(r_s, s)")
    figure.legend(*near.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def _families_of(coefficients: Coefficients) -> tuple[Family, ...]:
    """Those of the first term set that holds all these terms."""
    used = {TERMS[name].family for name in coefficients if name in TERMS}
    for term_set in TERM_SETS.values():
        if used <= set(term_set.families):
            return term_set.families
    raise ValueError("the coefficients belong to no one set of terms")


def _factor_curve(family: Family, coefficients: Coefficients, other: float = 0.0) -> tuple[Array, Array]:
    """Values of the gradient variable, and the factor there, at this value of the other variable."""
    along = np.linspace(*family.axes[family.gradient_axis].domain, 101)
    if family.gradient_axis == 0:
        return along, family.factor(coefficients, along, other)
    return along, family.factor(coefficients, other, along)


def _label_panel(axes: Axes, family: Family) -> None:
    along = family.axes[family.gradient_axis]
    axes.set(title=family.title[0].upper() + family.title[1:], xlabel=along.symbol, xlim=along.domain)
