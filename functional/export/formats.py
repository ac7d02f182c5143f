"""A fitted functional for other programs and for a paper."""

import json
from collections.abc import Callable
from pathlib import Path
from pprint import pformat
from string import Template
from typing import Any, NamedTuple

import numpy as np

from xcforge.datasets.errors import InputError, suggestion
from xcforge.functional.dispersion import D2_LAST_ELEMENT, d2_constants
from xcforge.functional.scf import FittedNumInt
from xcforge.functional.terms import FAMILIES, GAMMA, SEMILOCAL_TERMS
from xcforge.functional.xc import Functional


class _Form(NamedTuple):
    """A functional of libxc whose coefficients can be set. `terms` are in the order of its parameters."""

    name: str
    pw92: str
    terms: list[str]


_GGA_TERMS = [f"{prefix}_0{power}" for prefix in GAMMA for power in range(5)]
_B97M_TERMS = "x_00 x_01 x_02 x_10 x_11 css_00 css_02 css_10 css_32 css_42 cos_00 cos_01 cos_03 cos_10 cos_32"
_WB97M_TERMS = "x_00 x_01 x_10 css_00 css_04 css_10 css_20 css_43 cos_00 cos_10 cos_20 cos_21 cos_60 cos_61"
_NONSEPARABLE = _Form("GGA_X_GAM,GGA_C_GAM", "PW", [*FAMILIES["nx"].powers, *_GGA_TERMS[5:]])
# By whether the functional is range-separated.
_FORMS = {
    False: (
        _Form("HYB_GGA_XC_B97", "PW", _GGA_TERMS),
        _Form("MGGA_XC_B97M_V", "PW_MOD", _B97M_TERMS.split()),
        _NONSEPARABLE,
    ),
    True: (_Form("HYB_GGA_XC_WB97X", "PW", _GGA_TERMS), _Form("HYB_MGGA_XC_WB97M_V", "PW_MOD", _WB97M_TERMS.split())),
}


def export_functional(functional: Functional, to: str) -> str:
    """The text of a 'pyscf' script, 'libxc' parameters (JSON), a 'psi4' dictionary or a 'latex' table."""
    if to.lower() not in _WRITERS:
        raise InputError(f"cannot export to '{to}'.{suggestion(to, _WRITERS)}")
    if functional.mbd and to.lower() != "latex":
        raise InputError(
            f"{functional.name} carries MBD, which the {to} export cannot hold; remove 'mbd' from the file"
        )
    return _WRITERS[to.lower()](functional)


def _pyscf(functional: Functional) -> str:
    factors = {}
    for prefix in FAMILIES:
        table = functional.factor(prefix)
        rows, columns = np.argwhere(table).max(axis=0, initial=0) + 1
        factors[prefix] = table[:rows, :columns].tolist()
    scale = functional.coefficients.get("d2", 0.0)
    values = {
        "name": functional.name,
        "factors": factors,
        "gamma": GAMMA,
        "omega": functional.omega,
        "vv10": functional.vv10,
        "correlation": f"LDA_C_{functional.pw92}",
        "d2_scale": scale,
        "d2_constants": d2_constants(np.arange(1, D2_LAST_ELEMENT + 1)).T.tolist() if scale else [],
        "code": FittedNumInt(functional).code,
        "kind": "MGGA" if functional.needs_tau else "GGA",
    }
    template = Template(Path(__file__).with_name("pyscf_script.txt").read_text(encoding="utf-8"))
    return template.substitute(
        {key: pformat(value, width=10_000 if key == "name" else 110) for key, value in values.items()}
    )


def libxc_parameters(functional: Functional) -> dict[str, Any]:
    """The libxc functional that can hold this one, its external parameters, and what the host program must add."""
    reasons = []
    for form in _FORMS[bool(functional.omega)]:
        if extra := [term for term in SEMILOCAL_TERMS if functional.coefficients.get(term) and term not in form.terms]:
            reasons.append(f"{form.name} has no term {', '.join(extra)}")
        elif form.pw92 != functional.pw92:
            reasons.append(f"{form.name} rests on LDA_C_{form.pw92}, and this functional on LDA_C_{functional.pw92}")
        else:
            break
    else:
        raise InputError(
            f"libxc cannot hold {functional.name}: {'; '.join(reasons)}. The pyscf export holds any functional."
        )
    is_gga, fraction = form.terms is _GGA_TERMS, functional.exact_exchange
    parameters: dict[str, Any] = {_parameter(term, form): functional.coefficients.get(term, 0.0) for term in form.terms}
    if form is _NONSEPARABLE:
        parameters = {
            part: {name: value for name, value in parameters.items() if name.startswith(prefix)}
            for part, prefix in zip(form.name.split(","), ("_CC", "_c"), strict=True)
        }
    if functional.omega:
        parameters |= {"_alpha": 1.0, "_beta": fraction - 1, "_omega": functional.omega}
    elif is_gga:
        parameters["_cxx"] = fraction
    return {
        "name": functional.name,
        "libxc": form.name,
        "external_parameters": parameters,
        "exact_exchange": {
            "short_range": fraction,
            "long_range": 1.0 if functional.omega else fraction,
            "omega": functional.omega,
        },
        "vv10": functional.definition()["vv10"],
        "d2_s6": functional.coefficients.get("d2"),
        "note": "Set exact exchange, VV10 and D2 in the host program as given here, whatever libxc implies.",
    }


def _parameter(term: str, form: _Form) -> str:
    if term.startswith("nx"):
        return f"_CC{term[-1]}{term[-2]}"
    return f"_c{term[:-3].removeprefix('c')}{term[-2 if 'MGGA' in form.name else -1 :]}"


def _psi4(functional: Functional) -> str:
    held = libxc_parameters(functional)
    if held["vv10"] and held["d2_s6"]:
        raise InputError(f"Psi4 takes one dispersion correction, and {functional.name} has both VV10 and D2")
    # Psi4 ignores a tweak under xc_functionals, so the whole functional is listed as exchange.
    definition = {
        "name": f"xcforge {functional.name}".encode("ascii", "replace").decode(),
        "x_functionals": {held["libxc"]: {"tweak": held["external_parameters"]}},
        "x_hf": {"alpha": functional.exact_exchange},
        "c_functionals": {},
    }
    if held["libxc"] == _NONSEPARABLE.name:
        for kind, (name, parameters) in zip("xc", held["external_parameters"].items(), strict=True):
            definition[f"{kind}_functionals"] = {name: {"tweak": parameters}}
    if functional.omega:
        definition["x_hf"] = {
            "alpha": functional.exact_exchange,
            "beta": 1 - functional.exact_exchange,
            "omega": functional.omega,
        }
    if held["vv10"]:
        definition["dispersion"] = {"type": "nl", "params": {"b": held["vv10"]["b"], "c": held["vv10"]["C"]}}
    if held["d2_s6"]:
        definition["dispersion"] = {"type": "d2", "params": {"s6": held["d2_s6"], "alpha6": 20.0, "sr6": 1.1}}
    return (
        '# Use as psi4.energy("scf", dft_functional=functional). Compare one energy with `xcforge energy` first.\n'
        f"functional = {pformat(definition, width=110, sort_dicts=False)}\n"
    )


_LATEX_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\u2205": r"$\emptyset$",
    "\u03c9": r"$\omega$",
    "\n": " ",
}


def _latex(functional: Functional) -> str:
    symbols = {"exx": r"c_\mathrm{x}", "exx_sr": r"c_\mathrm{x}^\mathrm{sr}", "d2": "s_6"}
    rows = [
        (symbols.get(term) or rf"c_{{\mathrm{{{term[:-3]}}},{term[-2:]}}}", f"{value:.9f}".rstrip("0").rstrip("."))
        for term, value in functional.definition()["coefficients"].items()
    ]
    nonlinear = {r"\omega": functional.omega, r"\beta_\mathrm{MBD}": functional.mbd}
    nonlinear |= dict(zip("bC", functional.vv10 or (), strict=False))
    rows += [(symbol, repr(value)) for symbol, value in nonlinear.items() if value]
    name = "".join(_LATEX_ESCAPES.get(character, character) for character in functional.name)
    nonseparable = " In nx, it multiplies $u^i v^j$." if functional.factor("nx").any() else ""
    lines = [
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{Parameters of {name}. The coefficient $c_{{ij}}$ multiplies $w^i u^j$.{nonseparable}}}",
        r"  \begin{tabular}{lr}",
        r"    \hline",
        r"    Parameter & Value \\",
        r"    \hline",
        *(rf"    ${symbol}$ & ${value}$ \\" for symbol, value in rows),
        r"    \hline",
        r"  \end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


_WRITERS: dict[str, Callable[[Functional], str]] = {
    "pyscf": _pyscf,
    "libxc": lambda functional: json.dumps(libxc_parameters(functional), indent=2) + "\n",
    "psi4": _psi4,
    "latex": _latex,
}
