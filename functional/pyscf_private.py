"""Every use of a part of PySCF that is not public. tests/functional/test_pyscf_private.py holds what we assume."""

import ctypes
from typing import Any

from pyscf.dft import libxc


def libxc_kinds_and_flags(xc: str) -> list[tuple[int, int]]:
    """libxc's constants for the kind and the flags of each part of a code."""
    holder = libxc.XCFunctionalCache(xc)  # owns the memory of its parts
    infos = [ctypes.c_void_p(libxc._itrf.xc_func_get_info(part)) for part in holder.xc_objs]
    return [(libxc._itrf.xc_func_info_get_kind(info), libxc._itrf.xc_func_info_get_flags(info)) for info in infos]


def xc_type(numint: Any, xc: str) -> str:
    """'HF', 'LDA', 'GGA' or 'MGGA', as this integrator sees the code."""
    return str(numint._xc_type(xc))
