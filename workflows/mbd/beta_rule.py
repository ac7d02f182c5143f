"""The linear rule for MBD's beta from F_x(s = 4), with one line for each class of exchange.

Markovich, Blood-Forsythe, Rappoport, Kim and Aspuru-Guzik, Calibration of the Many-Body Dispersion Range-Separation
Parameter, Table 1 and Figure 3.
"""

import json
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.files import read_text
from xcforge.functional import Functional, enhancement_factor, load_functional
from xcforge.functional.scf import integrator
from xcforge.functional.xc import AnyFunctional, Published, part_names, with_mbd
from xcforge.workflows.config import SHIPPED, read_toml
from xcforge.workflows.reports import named_functionals

CLASSES = PBE_LIKE, B97_LIKE = "PBE", "B97"
# The optimum on S66x8 of each GGA and global hybrid. Those of the two LDAs are on the edge, and TPSS is a meta-GGA.
_PAPER = {
    "B97-3": 0.45, "B97": 0.50, "MOHLYP": 0.40, "OLYP": 0.41, "BOP": 0.42, "BPW91": 0.53, "revTCA": 0.52,
    "revPBE": 0.54, "XLYP": 0.65, "BP86": 0.64, "optB88": 0.65, "optPBE": 0.67, "PBEk1": 0.68, "mPW91": 0.68,
    "AM05": 0.71, "HCTH/407": 0.67, "PW86": 0.80, "rPW86": 0.81, "PBE": 0.83, "PW91": 0.91, "PBEsol": 0.97,
}  # fmt: skip
_FEWEST = 3  # calibrations for a line, so that its error means something


def exchange_class(functional: AnyFunctional) -> str:
    """B97 for a power series in B97's variable u, as all fitted functionals are; else PBE."""
    names = " ".join(part_names(functional.xc)) if isinstance(functional, Published) else ""
    is_series = isinstance(functional, Functional) or re.search("B97|HCTH|OPTX|MOHLYP|N12|GAM", names)
    return B97_LIKE if is_series else PBE_LIKE


@cache
def paper_calibrations() -> list[dict[str, Any]]:
    codes = read_toml(SHIPPED / "mbd.toml")[0]["mbd"]["functionals"]
    functionals = {name: load_functional(codes[name]) for name in _PAPER}
    return [
        {
            "name": name,
            "class": exchange_class(each),
            "factor": float(enhancement_factor(each, 4)),
            "beta": _PAPER[name],
        }
        for name, each in functionals.items()
    ]


def calibrations_in(result: dict[str, Any]) -> list[dict[str, Any]]:
    """From a calibration's result: the optima by MAE on its first dataset, except those on an edge."""
    dataset, rows = next(iter(result["datasets"])), []
    for name, table in result["functionals"].items():
        best = table["datasets"][dataset]["all"]["mae"] if dataset in table["datasets"] else {"beta": None}
        if best["beta"] and not best["on_edge"]:
            known = table["predicted"]
            rows.append(
                {"name": name, "class": known["class"], "factor": float(known["factor"]), "beta": float(best["beta"])}
            )
    return rows


def fit_rule(calibrations: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """A line for each class that has enough calibrations. Its `error` is the leave-one-out RMS error."""
    lines: dict[str, dict[str, Any]] = {}
    for name in CLASSES:
        factors, betas = (
            np.array([row[key] for row in calibrations if row["class"] == name]) for key in ("factor", "beta")
        )
        if len(set(np.round(factors, 6))) >= _FEWEST:
            slope, intercept = np.polyfit(factors, betas, 1).tolist()
            leverage = 1 / len(factors) + (factors - factors.mean()) ** 2 / (len(factors) * factors.var())
            error = float(np.sqrt(np.mean(((slope * factors + intercept - betas) / (1 - leverage)) ** 2)))
            span = [float(factors.min()), float(factors.max())]
            lines[name] = {"slope": slope, "intercept": intercept, "error": error, "range": span, "n": len(factors)}
            lines[name]["error_of_mean"] = float(betas.std() * len(betas) / (len(betas) - 1))
    return {"lines": lines, "points": list(calibrations)}


def predict(functional: AnyFunctional, rule: dict[str, Any], name: str | None = None) -> dict[str, Any]:
    name = name or exchange_class(functional)
    if not (line := rule["lines"].get(name)):
        raise InputError(
            f"a line for the class {name} needs {_FEWEST} calibrations of different exchange, none on an edge"
        )
    factor, (numint, code) = float(enhancement_factor(functional, 4)), integrator(functional)
    warnings = []
    if not line["range"][0] - 1e-9 <= factor <= line["range"][1] + 1e-9:
        warnings.append("F_x(4) lies outside the calibrated {:.2f} to {:.2f}".format(*line["range"]))
    if numint._xc_type(code) != "GGA" or numint.rsh_and_hybrid_coeff(code)[0]:
        warnings.append("the rule was made for GGAs and their global hybrids, and this is neither")
    if line["error"] >= line["error_of_mean"]:
        warnings.append(f"the {name} line predicts its own {line['n']} calibrations no better than their mean does")
    beta = line["slope"] * factor + line["intercept"]
    return {"class": name, "factor": factor, "beta": beta, "error": line["error"], "warnings": warnings}


def predict_beta(
    functionals: Sequence[str | Path | AnyFunctional],
    calibrations: Sequence[str | Path] = (),
    exchange_class: str | None = None,
) -> dict[str, Any]:
    """What `xcforge mbd --predict --json` prints. `calibrations` are mbd.json files, in place of the paper's table."""
    if exchange_class and exchange_class.upper() not in CLASSES:
        raise InputError(f"unknown class '{exchange_class}'.{suggestion(exchange_class, CLASSES)}")
    rows: dict[str, dict[str, Any]] = {}
    for path in map(Path, calibrations):
        text = read_text(path / "mbd.json" if path.is_dir() else path)
        try:
            rows |= {row["name"]: row for row in calibrations_in(json.loads(text))}
        except (ValueError, KeyError, TypeError, AttributeError, StopIteration, RecursionError):
            raise InputError(f"{path}: not the mbd.json of a calibration") from None
    rule = fit_rule(list(rows.values()) if calibrations else paper_calibrations())
    named = {name: with_mbd(functional, 1) for name, functional in named_functionals(functionals).items()}
    return {
        "rule": rule,
        "predicted": {n: predict(f, rule, exchange_class and exchange_class.upper()) for n, f in named.items()},
    }
