"""Functionals by name: all that PySCF knows, with a dispersion suffix such as -d3bj or -d4."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pyscf.dft import libxc
from pyscf.scf.dispersion import parse_dft, parse_disp

from xcforge.datasets import InputError
from xcforge.functional.dispersion import Dispersion, check_beta
from xcforge.functional.xc.description import ExactExchange, LibxcPart, Vv10
from xcforge.functional.xc.enhancement import EnhancedExchange, built_in
from xcforge.functional.xc.fitted import Functional
from xcforge.functional.xc.libxc_parts import check_runnable, exact_exchange_of, exchange_code, parts_of
from xcforge.functional.xc.protocol import BaseFunctional

# PySCF refuses these names, or would run them without the dispersion that is part of them.
_WITH_OWN_DISPERSION = {
    "b97d": ("GGA_XC_B97_D", Dispersion("d2", scale=1.25)),
    "b97d2": ("HYB_GGA_XC_B97", Dispersion("d2", scale=0.75)),
    "wb97xd": ("HYB_GGA_XC_WB97X_D", Dispersion("chg")),
    "wb97xd3": ("HYB_GGA_XC_WB97X_D3", Dispersion("d3zero", "wb97x")),
    "wb97xd4": ("HYB_GGA_XC_WB97X_V", Dispersion("d4", "wb97x", three_body=True)),
    "b97d3bj": ("GGA_XC_B97_D", Dispersion("d3bj", "b97d")),
    "b97d3zero": ("GGA_XC_B97_D", Dispersion("d3zero", "b97d")),
}


@dataclass(frozen=True)
class Published(BaseFunctional):
    """A functional that libxc evaluates. `load_functional` makes one from a name or a formula.

    Parameters
    ----------
    name
        As the user gave it.
    xc
        Its code for PySCF.
    nonlocal_part
        False where a dispersion correction takes the place of the code's VV10.
    dispersion
        A D2, D3 or D4 correction.
    added_vv10
        (b, C), for a code that has no VV10 of its own.
    mbd
        The beta of a many-body dispersion correction.
    choices
        Sentences on what was chosen for the user, where the name leaves room for doubt.
    """

    name: str
    xc: str
    nonlocal_part: bool = True
    dispersion: Dispersion | None = None
    added_vv10: tuple[float, float] | None = None
    mbd: float | None = None
    choices: tuple[str, ...] = field(default=(), compare=False)

    @property
    def vv10(self) -> bool:
        """The same as `has_vv10`."""
        return self.has_vv10

    @property
    def vv10_parameters(self) -> Vv10 | None:
        if self.added_vv10:
            return Vv10(*self.added_vv10)
        if not self.nonlocal_part or not libxc.is_nlc(self.xc):
            return None
        (b, c), share = libxc.nlc_coeff(self.xc)[0]
        return Vv10(b, c, float(share))

    @property
    def needs_gradient(self) -> bool:
        return libxc.xc_type(self.xc) in ("GGA", "MGGA")

    @property
    def needs_tau(self) -> bool:
        return bool(libxc.is_meta_gga(self.xc))

    @property
    def exact_shares(self) -> ExactExchange:
        return exact_exchange_of(self.xc)

    @property
    def libxc_parts(self) -> tuple[LibxcPart, ...]:
        return parts_of(self.xc)

    def exchange_alone(self) -> "Published | None":
        code = exchange_code(self.xc)
        return Published(self.name, code) if code else None

    def definition(self) -> dict[str, Any]:
        exact, _ = libxc.parse_xc(self.xc)
        definition = {
            "exact_exchange": [float(value) for value in exact],
            "libxc": sorted([part.number, part.share] for part in self.libxc_parts),
            "vv10": self.added_vv10 or self.has_vv10,
            "dispersion": self.dispersion.definition() if self.dispersion else None,
        }
        return definition | ({"mbd": self.mbd} if self.mbd else {})


AnyFunctional = Functional | Published | EnhancedExchange


def with_mbd(functional: AnyFunctional, beta: float) -> AnyFunctional:
    """The functional with a many-body dispersion correction, in place of any that it has."""
    check_beta(beta)
    if functional.dispersion or functional.has_vv10:
        raise InputError(f"{functional.name} has a dispersion correction already, so MBD would count it twice")
    return replace(functional, mbd=float(beta))


def load_functional(name_or_file: str | Path) -> AnyFunctional:
    """A functional file, or a name such as PBE0, wB97M-V, B3LYP-D3(BJ), VT{8,4}-LYP or PBE-MBD(0.83)."""
    text = str(name_or_file)
    if isinstance(name_or_file, Path) or text.lower().endswith(".json") or (len(text) < 255 and Path(text).is_file()):
        return Functional.load(text)
    if corrected := re.fullmatch(r"(.+)-mbd\((\d*\.?\d+)\)", text.strip(), re.IGNORECASE):
        return replace(with_mbd(load_functional(corrected[1]), float(corrected[2])), name=text)
    try:
        return built_in(text) or _published(text)
    except InputError as error:
        raise InputError(f"functional '{text}': {error}") from None
    except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError):
        raise InputError(f"functional '{text}': not a file, and not a name that PySCF can run") from None


def _published(name: str) -> Published:
    code = name.strip().lower().replace("\u03c9", "w").replace("d3(0)", "d3zero")
    code = re.sub(r"d3\((\w+)\)", r"d3\1", code)
    if not code.strip(", "):
        raise InputError("the name is empty")
    if own := _WITH_OWN_DISPERSION.get(re.sub(r"^(hyb_)?gga_xc_|[-_]", "", code)):
        return Published(name, own[0], False, own[1])
    if code == "b3lyp-nl":  # Hujo and Grimme, J. Chem. Theory Comput. 7, 3866 (2011)
        return Published(name, "HYB_GGA_XC_B3LYP5", added_vv10=(4.8, 0.0093))
    if code.endswith(("-3c", "_3c")):
        raise InputError(
            "the 3c methods are composites with a basis and corrections of their own, and are not supported"
        )
    if code.endswith("-d3"):
        raise InputError("name the damping too: -D3(BJ) or -D3(0)")
    xc, nlc, _ = parse_dft(code)
    check_runnable(xc)
    method, model, three_body = parse_disp(code)
    dispersion = Dispersion(model, re.sub("[-_]", "", method), three_body, spelling=method) if model else None
    if dispersion:
        dispersion.parameters()
    return Published(name, xc, nlc is not False, dispersion)
