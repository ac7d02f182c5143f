"""Functionals by name: all that PySCF knows, with a dispersion suffix such as -d3bj or -d4."""

import ctypes
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pyscf.dft import libxc
from pyscf.scf.dispersion import parse_dft, parse_disp

from xcforge.datasets import InputError
from xcforge.functional.dispersion import Dispersion
from xcforge.functional.fitted import Functional

# Constants of libxc.
_KINETIC, _HAS_ENERGY = 3, 1
# PySCF refuses these names, or would run them without the dispersion that is part of them.
_WITH_OWN_DISPERSION = {
    "b97d": ("GGA_XC_B97_D", Dispersion("d2", scale=1.25)),
    "wb97xd": ("HYB_GGA_XC_WB97X_D", Dispersion("chg")),
    "wb97xd3": ("HYB_GGA_XC_WB97X_D3", Dispersion("d3zero", "wb97x")),
    "wb97xd4": ("HYB_GGA_XC_WB97X_V", Dispersion("d4", "wb97x", three_body=True)),
    "b97d3bj": ("GGA_XC_B97_D", Dispersion("d3bj", "b97d")),
    "b97d3zero": ("GGA_XC_B97_D", Dispersion("d3zero", "b97d")),
}


@dataclass(frozen=True)
class Published:
    """A functional of libxc. `nonlocal_part` is False where a dispersion correction takes the place of VV10."""

    name: str
    xc: str
    nonlocal_part: bool = True
    dispersion: Dispersion | None = None

    def definition(self) -> dict[str, Any]:
        """All that determines the energy, the same for every spelling of the name."""
        exact, parts = libxc.parse_xc(self.xc)
        return {
            "exact_exchange": [float(value) for value in exact],
            "libxc": sorted([int(number), float(factor)] for number, factor in parts),
            "vv10": bool(self.nonlocal_part and libxc.is_nlc(self.xc)),
            "dispersion": self.dispersion and asdict(self.dispersion),
        }


def load_functional(name_or_file: str | Path) -> Functional | Published:
    """A functional file, or a name such as PBE0, wB97M-V or B3LYP-D3(BJ)."""
    text = str(name_or_file)
    if isinstance(name_or_file, Path) or text.lower().endswith(".json") or (len(text) < 255 and Path(text).is_file()):
        return Functional.load(text)
    try:
        return _published(text)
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
    if code.endswith(("-3c", "_3c")):
        raise InputError(
            "the 3c methods are composites with a basis and corrections of their own, and are not supported"
        )
    if code.endswith("-d3"):
        raise InputError("name the damping too: -D3(BJ) or -D3(0)")
    xc, nlc, _ = parse_dft(code)
    _check_kinds(xc)
    if libxc.needs_laplacian(xc):
        raise InputError("it needs the Laplacian of the density, which PySCF's SCF does not provide")
    method, model, three_body = parse_disp(code)
    dispersion = Dispersion(model, method, three_body) if model else None
    if dispersion:
        dispersion.parameters()
    return Published(name, xc, nlc is not False, dispersion)


def _check_kinds(xc: str) -> None:
    """libxc also has kinetic functionals, and potentials without an energy, on which it would end the process."""
    holder = libxc.XCFunctionalCache(xc)  # owns the memory of its parts
    for part in holder.xc_objs:
        info = ctypes.c_void_p(libxc._itrf.xc_func_get_info(part))
        if libxc._itrf.xc_func_info_get_kind(info) == _KINETIC:
            raise InputError("it is a kinetic energy functional")
        if not libxc._itrf.xc_func_info_get_flags(info) & _HAS_ENERGY:
            raise InputError("it is a model potential with no energy")
