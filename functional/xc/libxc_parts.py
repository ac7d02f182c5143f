"""What a code of PySCF is made of, and whether xcforge can run it as libxc defines it."""

import re
from functools import cache
from typing import NamedTuple

from pyscf.dft import libxc

from xcforge.datasets import InputError
from xcforge.functional.pyscf_private import libxc_kinds_and_flags
from xcforge.functional.xc.description import ExactExchange, LibxcPart
from xcforge.functional.xc.spelling import squashed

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


class Composition(NamedTuple):
    """What two codes have in common if they are the same functional: PySCF's exact exchange, and libxc's parts."""

    exact_exchange: tuple[float, ...]
    parts: frozenset[LibxcPart]


@cache
def entries() -> dict[int, Entry]:
    """All of libxc's functionals, by number."""
    return {
        int(number): Entry(int(number), name, re.sub(r"^\w*?_(XC|X|C|K)(_|$)", "", name))
        for name, number in libxc.available_libxc_functionals().items()
    }


def full_name_entry(name: str) -> Entry | None:
    """The functional of which this is libxc's full name, such as GGA_X_B88, or libxc's number."""
    if re.fullmatch(r"[0-9]{1,9}", name):
        return entries().get(int(name))
    return _by_full_name().get(squashed(name).removeprefix("xc"))


@cache
def _by_full_name() -> dict[str, Entry]:
    return {squashed(entry.name): entry for entry in entries().values()}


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


def composition(xc: str) -> Composition:
    """The content of a code, whatever its spelling."""
    exact_exchange, _ = libxc.parse_xc(xc)
    return Composition(tuple(exact_exchange), frozenset(parts_of(xc)))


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
    try:
        parts = parts_of(xc)
        for part in parts:
            if obstacle := _obstacle(part):
                raise InputError(f"{part.name} {obstacle}")
        exact_exchange_of(xc)
    except InputError:
        raise
    except (ValueError, KeyError, AttributeError, AssertionError):
        raise InputError("its screened parts must share one omega, given as in LR_HF(0.3)") from None
    if sum(has_vv10(part.number) for part in parts) > 1:
        raise InputError("two of its parts have VV10, which would count dispersion twice")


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
    if flags & _YUKAWA_KERNEL or re.search("YUKAWA|SFAT", part.name):
        return "screens exchange with Yukawa's kernel, and PySCF has only the error function"
    if part.name.endswith("_RVV10"):
        return "needs rVV10, and xcforge has only the kernel of VV10"
    if part.name.startswith("LDA_C_EPC"):
        return "correlates electrons with protons"
    return None
