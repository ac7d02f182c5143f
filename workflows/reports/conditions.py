"""The exact conditions and enhancement factors of any functionals, beside those of PBE."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from xcforge.datasets import InputError
from xcforge.functional import enhancement_factor, exact_conditions, load_functional
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.reports.pages import write_page

_NEAR, _FAR = np.linspace(0, 3, 61), np.geomspace(0.1, 1000, 161)
_RS = (0.5, 2.5, 4.5, 6.5)  # as in the GAM paper's figures


def named_functionals(functionals: Sequence[str | Path | AnyFunctional]) -> dict[str, AnyFunctional]:
    """By the name as it was typed; an object goes by its own."""
    if isinstance(functionals, str | Path) or not functionals:
        raise InputError("give a list of one functional or more")
    named = [(str(f), load_functional(f)) if isinstance(f, str | Path) else (f.name, f) for f in functionals]
    if len(dict(named)) < len(named):
        raise InputError("two of the functionals have the same name")
    return dict(named)


def describe_conditions(functionals: Mapping[str, AnyFunctional]) -> dict[str, Any]:
    described = {}
    for name, functional in (dict(functionals) | {"PBE": functionals.get("PBE") or load_functional("PBE")}).items():
        described[name] = {
            "conditions": [asdict(condition) for condition in exact_conditions(functional)],
            "exchange": _rounded(enhancement_factor(functional, _NEAR)),
            "exchange_far": _rounded(enhancement_factor(functional, _FAR)),
            "with_correlation": [_rounded(enhancement_factor(functional, _NEAR, rs)) for rs in _RS],
        }
    return {"s": _rounded(_NEAR), "s_far": _rounded(_FAR), "rs": _RS, "functionals": described}


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.7g}") for value in values]


def check_conditions(
    functionals: Sequence[str | Path | AnyFunctional], out: str | Path | None = None
) -> dict[str, Any]:
    """What `xcforge conditions --json` prints. With `out`, the table and the plots are written there as HTML."""
    result = describe_conditions(named_functionals(functionals)) | {"report": out and str(out)}
    if out:
        if Path(out).suffix.lower() != ".html":
            raise InputError(f"{out}: the page's name must end in .html")
        write_page({"kind": "conditions", "title": "Exact conditions", "conditions": result}, Path(out))
    return result
