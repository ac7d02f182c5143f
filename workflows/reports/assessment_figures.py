"""The figure of an assessment."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from xcforge.workflows.reports.drawing import as_svg, label


@as_svg
def heat_map(functionals: dict[str, dict[str, Any]], datasets: dict[str, Any]) -> Figure:
    """Each cell holds an RMSD. Its colour is its ratio to the row's best, or for one functional the RMSD itself."""
    rmsds = np.array(
        [[own[name]["rmsd"] if name in own else np.nan for own in functionals.values()] for name in datasets]
    )
    figure = Figure((10, 1.6 + 0.3 * min(len(datasets), 300)))
    axes, shades = figure.subplots(), np.ma.masked_invalid(np.maximum(rmsds, 1e-6))
    several = len(functionals) > 1
    shades = shades / shades.min(axis=1, keepdims=True) if several else shades
    norm = LogNorm(1, 5, clip=True) if several else LogNorm(0.01, 30, clip=True)
    bar = figure.colorbar(axes.pcolormesh(shades, norm=norm, cmap="YlOrRd", edgecolors="white", lw=0.5), format="%g")
    bar.set_ticks([1, 1.5, 2, 3, 5] if several else [0.01, 0.1, 1, 10])
    bar.minorticks_off()
    bar.set_label("RMSD / best" if several else "RMSD")
    for (row, column), rmsd in np.ndenumerate(rmsds):
        colour = "white" if np.isfinite(rmsd) and norm(shades[row, column]) > 0.65 else "black"
        text = f"{rmsd:.3g}" if np.isfinite(rmsd) else "failed"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=9)
    axes.set_xticks(
        np.arange(len(functionals)) + 0.5, list(map(label, functionals)), rotation=45 * (len(functionals) > 6)
    )
    axes.set_yticks(np.arange(len(datasets)) + 0.5, list(map(label, datasets)))
    axes.xaxis.tick_top()
    axes.invert_yaxis()
    return figure
