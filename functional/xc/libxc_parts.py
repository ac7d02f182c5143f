"""What a code of PySCF is made of, and whether xcforge can run it as libxc defines it."""

import re
from functools import cache
from typing import NamedTuple

from pyscf.dft import libxc

from xcforge.datasets import InputError
from xcforge.functional.pyscf_private import libxc_kinds_and_flags
from xcforge.functional.xc.description import ExactExchange, LibxcPart

# libxc's constants, from its xc.h.
_KINDS = ("exchange", "correlation", "exchange-correlation", "kinetic")
_HAS_ENERGY = 1 << 0
_ONE_OR_TWO_DIMENSIONS = 1 << 5 | 1 << 6
_YUKAWA_KERNEL = 1 << 9 | 1 << 12
_HAS_VV10 = 1 << 10
_NEEDS_LAPLACIAN = 1 << 15


class Entry(NamedTuple):
    """A functional of libxc. Its `name`, such as GGA_X_B88, ends in its `label`, B88."""

    number: int
    name: str
    label: str


@cache
def entries() -> dict[int, Entry]:
    """All of libxc's functionals, by number."""
    return {
        int(number): Entry(int(number), name, re.sub(r"^\w*?_(XC|X|C|K)(_|$)", "", name))
        for name, number in libxc.available_libxc_functionals().items()
    }


@cache
def _kind_and_flags(number: int) -> tuple[str, int]:
    ((kind, flags),) = libxc_kinds_and_flags(str(number))
    return _KINDS[kind], flags


def kind_of(number: int) -> str:
    """'exchange', 'correlation', 'exchange-correlation' or 'kinetic'."""
    return _kind_and_flags(number)[0]


def has_vv10(number: int) -> bool:
    """Whether libxc's functional includes VV10."""
    return bool(_kind_and_flags(number)[1] & _HAS_VV10)


def parts_of(xc: str) -> tuple[LibxcPart, ...]:
    """The functionals of libxc in a code of PySCF."""
    _, parts = libxc.parse_xc(xc)
    return tuple(LibxcPart(entries()[int(number)].name, int(number), float(share)) for number, share in parts)


def part_names(xc: str) -> list[str]:
    """libxc's own names for the parts of a code."""
    return [part.name for part in parts_of(xc)]


def exact_exchange_of(xc: str) -> ExactExchange:
    """The exact exchange of a code, whether it stands there or in one of its parts."""
    omega, long_range, extra_at_short_range = libxc.rsh_coeff(xc)
    if not omega:
        share = float(libxc.hybrid_coeff(xc))
        return ExactExchange(share, share)
    return ExactExchange(round(long_range + extra_at_short_range, 14), float(long_range), float(omega))


def exchange_code(xc: str) -> str:
    """The code of the parts that are exchange alone; empty if there are none."""
    exchange = [part for part in parts_of(xc) if kind_of(part.number) == "exchange"]
    return "".join(f"{part.share:+.17f}*{part.number}" for part in exchange).lstrip("+")


def check_runnable(xc: str) -> None:
    """Raise InputError if PySCF would run a part of the code wrongly, or libxc would end the process on it."""
    for part in parts_of(xc):
        if obstacle := _obstacle(part):
            raise InputError(f"{part.name} {obstacle}")


def _obstacle(part: LibxcPart) -> str | None:
    kind, flags = _kind_and_flags(part.number)
    if kind == "kinetic":
        return "is a kinetic energy functional"
    if not flags & _HAS_ENERGY:
        return "is a model potential with no energy"
    if flags & _ONE_OR_TWO_DIMENSIONS:
        return "is for electrons in one or two dimensions"
    if flags & _NEEDS_LAPLACIAN:
        return "needs the Laplacian of the density, which PySCF's SCF does not provide"
    if flags & _YUKAWA_KERNEL:
        return "screens exact exchange with Yukawa's kernel, and PySCF has only the error function"
    if part.name.endswith("_RVV10"):
        return "needs rVV10, and xcforge has only the kernel of VV10"
    if part.name.startswith("LDA_C_EPC"):
        return "correlates electrons with protons"
    return None


@cache
def correlation_code(name: str) -> str:
    """PySCF's code for a semilocal correlation functional. PBEGE is PBE correlation with beta = 0.0375."""
    if name.upper() == "PBEGE":
        pbe = libxc.XC_CODES["GGA_C_PBE"]
        libxc.register_custom_functional_("xcforge_pbege", ",PBE", ext_params={pbe: {"_beta": 0.0375}})
        return "xcforge_pbege"
    code = f",{name}"
    try:
        kinds = {kind for kind, _ in libxc_kinds_and_flags(code)}
    except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError):
        kinds = set()
    if kinds != {1} or libxc.is_nlc(code) or libxc.is_hybrid_xc(code):
        raise InputError(f"'{name}' is not a semilocal correlation functional, such as PBE, PBEGE or LYP")
    check_runnable(code)
    return code
