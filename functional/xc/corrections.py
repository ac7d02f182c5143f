"""Names with a dispersion correction: which parameters they take, and on which functional."""

import re
from functools import cache
from typing import NamedTuple

from xcforge.datasets import InputError
from xcforge.functional.dispersion import MODELS, Dispersion, package_knows, parameter_table
from xcforge.functional.xc.catalogue import named_code, short_name
from xcforge.functional.xc.libxc_parts import Composition, composition
from xcforge.functional.xc.spelling import squashed


class Suffix(NamedTuple):
    """A correction as a name asks for it. The model "d3" leaves the damping open."""

    model: str
    three_body: bool


class Corrected(NamedTuple):
    """PySCF's code for a functional, and the correction that goes with it."""

    xc: str
    dispersion: Dispersion


# By squashed spelling. With a G in front they are Gaussian's, whose GD3 is zero damping.
_MODEL_SPELLINGS = {
    "d2": "d2 gd2",
    "d3": "d3",
    "d3bj": "d3bj gd3bj",
    "d3zero": "d30 d3zero gd3",
    "d3bjm": "d3mbj d3bjm",
    "d3zerom": "d3m0 d3mzero d3zerom d30m",
    "d3op": "d3op",
    "d3cso": "d3cso",
    "d4": "d4 d4bj",
}
_SUFFIX = re.compile(r"(?P<base>.+?)(?:[-_+ ]*|[-_+ ]+(?P<gaussian>g))(?P<suffix>d[234].*)")
_THREE_BODY = {"atm": True, "abc": True, "2b": False}

# The dispersion that is part of a name.
OWN_DISPERSION = {
    "B97-D": Dispersion("d2", scale=1.25),
    "wB97X-D": Dispersion("chg"),
    "wB97X-D3": Dispersion("d3zero", "wb97x"),
    "CF22D": Dispersion("d3zero", "cf22d"),
    "COACH": Dispersion("d4", "coach", three_body=True),
}

# Grimme, J. Comput. Chem. 27, 1787 (2006), and his program dftd3. B97: J. Chem. Phys. 140, 18A527 (2014).
_D2_SCALES = {
    "B3LYP": 1.05,
    "B97": 0.75,
    "B97-D": 1.25,
    "BLYP": 1.2,
    "BP86": 1.05,
    "PBE": 0.75,
    "PBE0": 0.6,
    "PW6B95": 0.5,
    "revPBE": 1.25,
    "TPSS": 1.0,
    "TPSS0": 0.85,
}

# Where the part of a name before its suffix is not the functional that the correction was fitted on:
# (that part, the models) -> (the functional, the entry in the table of parameters). VV10 gives way to the correction.
_ANY_D3 = tuple(model for model in MODELS if model.startswith("d3"))
_OTHER_BASES = {
    ("b97", _ANY_D3): ("GGA_XC_B97_D", "b97d"),
    ("b97m", ("d3bj", "d4")): ("MGGA_XC_B97M_V", "b97m"),
    ("lcwpbeh", ("d4",)): ("HYB_GGA_XC_LRC_WPBEH", "lcwpbeh"),
    ("otpss", ("d3bj", "d3zero")): ("MGGA_XC_OTPSS_D", "otpss"),
    ("wb97m", ("d3bj", "d4")): ("HYB_MGGA_XC_WB97M_V", "wb97m"),
    ("wb97mrev", ("d4",)): ("HYB_MGGA_XC_WB97M_V", "wb97m-rev"),
    ("wb97x", ("d3zero",)): ("HYB_GGA_XC_WB97X_D3", "wb97x"),
    ("wb97x", ("d3bj", "d4")): ("HYB_GGA_XC_WB97X_V", "wb97x"),
    ("wb97x2008", ("d4",)): ("HYB_GGA_XC_WB97X", "wb97x-2008"),
    ("wb97xrev", ("d4",)): ("HYB_GGA_XC_WB97X_V", "wb97x-rev"),
}
# The functionals that an entry serves, where that is not just the one of its name.
_SERVED = {
    "b3lyp": ("B3LYP", "B3LYP5", "HYB_GGA_XC_B3LYP5", "B3LYP3"),
    "b3p": ("B3P86", "B3P86-NWCHEM"),
    "lcwpbe": ("LC-wPBE", "LC-wPBE-WHS", "LC-wPBE08-WHS", "LRC-wPBE"),
    "lcwpbeh": ("LRC-wPBEh", "LC-wPBEh-WHS"),
    "mpw1lyp": ("mPW1LYP", "HYB_GGA_XC_MPW1LYP"),
    "tpss0": ("TPSS0", "HYB_MGGA_XC_TPSS0"),
    "wb97x": (),
    "wb97x-2008": ("wB97X",),
}
# dftd4 lets these share the parameters of another range-separated PBE, and dftd3 does not.
_SERVED_IN_D4_ONLY = {"lcwpbe"}


def split_suffix(name: str) -> tuple[str, Suffix] | None:
    """The part of a normalised name before its D2, D3 or D4, and that correction. None if it has none."""
    match = _SUFFIX.fullmatch(name)
    if not match:
        return None
    base = match["base"]
    text = (match["gaussian"] or "") + squashed(match["suffix"]).replace("+", "").replace(",", "")
    if text == "d4rev":
        return f"{base}-rev", Suffix("d4", three_body=True)
    if re.search(r"d[234]|vv10|nl|mbd", text[2:].removeprefix("3")):
        raise InputError("it has two dispersion corrections, which would count dispersion twice")
    for model, spellings in _MODEL_SPELLINGS.items():
        endings = {"": model == "d4"} | ({} if model == "d2" else _THREE_BODY)
        for ending, three_body in endings.items():
            if text in [spelling + ending for spelling in spellings.split()]:
                return base, Suffix(model, three_body)
    titles = ", ".join(model.title for model in MODELS.values())
    raise InputError(f"'{match['suffix']}' is no dispersion correction: use D2, {titles}, with ATM or 2B where wanted")


def own_dispersion(name: str) -> Dispersion | None:
    """The correction that is part of a name, as D2 is of B97-D."""
    return next((own for owner, own in OWN_DISPERSION.items() if squashed(owner) == short_name(name)), None)


def on_other_base(base: str, suffix: Suffix) -> Corrected | None:
    """For names such as wB97X-D4, whose functional is not the one that the name begins with."""
    model = "d3zero" if (squashed(base), suffix.model) == ("wb97x", "d3") else suffix.model
    for (name, models), (xc, method) in _OTHER_BASES.items():
        if name == squashed(base) and model in models:
            return Corrected(xc, _dispersion(model, method, suffix.three_body, base))
        if name == squashed(base) and model == "d3":
            raise _no_damping()
    return None


def correction_for(base: str, xc: str, suffix: Suffix) -> Dispersion:
    """The published correction for the functional with the code `xc`, which the user calls `base`."""
    functional = composition(xc)
    model = suffix.model
    if model == "d2":
        for name, scale in _D2_SCALES.items():
            if functional in _served_by(squashed(name), "d2"):
                return Dispersion("d2", scale=scale)
        raise InputError(f"D2 has no published parameters for '{base}'. It has them for {', '.join(_D2_SCALES)}")
    if model == "d3":
        # Plain D3 is clear only for the functionals, such as M06-2X, that take no damping but the original one.
        if [each for each in _ANY_D3 if _method(functional, each)] != ["d3zero"]:
            raise _no_damping()
        model = "d3zero"
    if method := _method(functional, model):
        return _dispersion(model, method, suffix.three_body, base)
    others = [MODELS[each].title for each in MODELS if _method(functional, each)]
    hint = f". There are some for {', '.join(others)}" if others else ""
    raise InputError(f"{MODELS[model].title} has no published parameters for '{base}'{hint}")


def _no_damping() -> InputError:
    return InputError("name the damping too: -D3(BJ) or -D3(0)")


def _dispersion(model: str, method: str, three_body: bool, base: str) -> Dispersion:
    # Stored keys hold the method as it was typed, for every spelling that the package reads.
    spelling = base if base.isascii() and package_knows(model, base) else ""
    dispersion = Dispersion(model, method, three_body, spelling=spelling)
    dispersion.parameters()
    return dispersion


def _method(functional: Composition, model: str) -> str | None:
    """The entry of the model's table that was fitted for this functional."""
    return next((method for method in parameter_table(model) if functional in _served_by(method, model)), None)


@cache
def _served_by(method: str, model: str) -> list[Composition]:
    names = _SERVED.get(method, (method,))
    if method in _SERVED_IN_D4_ONLY and model != "d4":
        names = (method,)
    try:
        return [composition(code) for name in names if (code := named_code(name))]
    except InputError:  # the tables also have double hybrids and other methods that do not run here
        return []
