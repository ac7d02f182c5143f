"""What a code of libxc is made of."""

from functools import cache

from pyscf.dft import libxc

from xcforge.datasets import InputError
from xcforge.functional.pyscf_private import libxc_kinds_and_flags

# Constants of libxc.
_EXCHANGE, _CORRELATION, _KINETIC, _HAS_ENERGY = 0, 1, 3, 1
_PBE_CORRELATION = 130


def check_runnable(xc: str) -> None:
    """libxc also has kinetic functionals, and potentials without an energy, on which it would end the process."""
    for kind, flags in libxc_kinds_and_flags(xc):
        if kind == _KINETIC:
            raise InputError("it is a kinetic energy functional")
        if not flags & _HAS_ENERGY:
            raise InputError("it is a model potential with no energy")
    if libxc.needs_laplacian(xc):
        raise InputError("it needs the Laplacian of the density, which PySCF's SCF does not provide")


@cache
def correlation_code(name: str) -> str:
    """PySCF's code for a semilocal correlation functional. PBEGE is PBE correlation with beta = 0.0375."""
    if name.upper() == "PBEGE":
        libxc.register_custom_functional_("xcforge_pbege", ",PBE", ext_params={_PBE_CORRELATION: {"_beta": 0.0375}})
        return "xcforge_pbege"
    code = f",{name}"
    try:
        kinds = {kind for kind, _ in libxc_kinds_and_flags(code)}
    except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError):
        kinds = set()
    if kinds != {_CORRELATION} or libxc.is_nlc(code) or libxc.is_hybrid_xc(code):
        raise InputError(f"'{name}' is not a semilocal correlation functional, such as PBE, PBEGE or LYP")
    check_runnable(code)
    return code


def exchange_code(xc: str) -> str:
    """The code of the parts that are exchange alone; empty if there are none."""
    parts = zip(libxc.parse_xc(xc)[1], libxc_kinds_and_flags(xc), strict=True)
    return "".join(f"{share:+.17f}*{number}" for (number, share), (kind, _) in parts if kind == _EXCHANGE).lstrip("+")


def part_names(xc: str) -> list[str]:
    """libxc's own names for the parts of a code."""
    numbers = {int(number) for number, _ in libxc.parse_xc(xc)[1]}
    return [name for name, number in libxc.available_libxc_functionals().items() if number in numbers]
