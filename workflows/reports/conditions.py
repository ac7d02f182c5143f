"""The exact conditions and enhancement factors of any functionals, beside those of PBE."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from xcforge.datasets import InputError
from xcforge.functional import enhancement_factor, exact_conditions, load_functional
from xcforge.functional.xc import AnyFunctional
from xcforge.search import Array
from xcforge.workflows.planning import named_functionals
from xcforge.workflows.reports.describing import what_ran
from xcforge.workflows.reports.pages import write_page
from xcforge.workflows.results import ConditionRow, Conditions, FunctionalConditions, Json

_NEAR_S = np.linspace(0, 3, 61)
_FAR_S = np.geomspace(0.1, 1000, 161)
_RS = (0.5, 2.5, 4.5, 6.5)  # bohr, as in the GAM paper's figures


def check_conditions(functionals: Sequence[str | Path | AnyFunctional], out: str | Path | None = None) -> Json:
    """Test which exact conditions functionals meet.

    Parameters
    ----------
    functionals
        Names, functional files or objects. PBE is added for comparison.
    out
        An HTML file for the table and the plots. By default none is written.

    Returns
    -------
    What `xcforge conditions --json` prints. `functionals` has each one's `conditions` and enhancement factors.

    Examples
    --------
    >>> first = check_conditions(["PBE"])["functionals"]["PBE"]["conditions"][0]
    >>> first["holds"], round(first["value"], 4)
    (True, 1.0)
    """
    if out and Path(out).suffix.lower() != ".html":
        raise InputError(f"{out}: the page's name must end in .html")
    named = named_functionals(functionals)
    conditions = describe_conditions(named)
    described = what_ran(named)
    if out:
        write_page(Path(out), "conditions.html", title="Exact conditions", conditions=conditions, what_ran=described)
    return conditions.as_json() | {"what_ran": described.as_json(), "report": str(out) if out else None}


def describe_conditions(functionals: Mapping[str, AnyFunctional]) -> Conditions:
    """The conditions and enhancement factors of these functionals, and of PBE."""
    with_pbe = dict(functionals)
    with_pbe.setdefault("PBE", load_functional("PBE"))
    described = {name: _describe(functional) for name, functional in with_pbe.items()}
    return Conditions(s=_rounded(_NEAR_S), s_far=_rounded(_FAR_S), rs=_RS, functionals=described)


def _describe(functional: AnyFunctional) -> FunctionalConditions:
    return FunctionalConditions(
        conditions=[ConditionRow(**asdict(condition)) for condition in exact_conditions(functional)],
        exchange=_rounded(enhancement_factor(functional, _NEAR_S)),
        exchange_far=_rounded(enhancement_factor(functional, _FAR_S)),
        with_correlation=[_rounded(enhancement_factor(functional, _NEAR_S, rs)) for rs in _RS],
    )


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.7g}") for value in values]
