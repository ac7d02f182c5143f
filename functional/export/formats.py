"""The formats that a fitted functional can be written in."""

from collections.abc import Callable

from xcforge.datasets.errors import InputError, suggestion
from xcforge.functional.export.latex import latex_table
from xcforge.functional.export.libxc_forms import libxc_json, psi4_dictionary
from xcforge.functional.export.pyscf_script import pyscf_script
from xcforge.functional.xc import Functional

_WRITERS: dict[str, Callable[[Functional], str]] = {
    "pyscf": pyscf_script,
    "libxc": libxc_json,
    "psi4": psi4_dictionary,
    "latex": latex_table,
}


def export_functional(functional: Functional, to: str) -> str:
    """Write a fitted functional for another program or for a paper.

    Parameters
    ----------
    functional
        A fitted functional.
    to
        'pyscf' for a script, 'libxc' for parameters in JSON, 'psi4' for a dictionary, or 'latex' for a table.

    Returns
    -------
    The text of the file.

    Raises
    ------
    InputError
        If the format cannot hold the functional. The message says what is in the way.

    Examples
    --------
    >>> import json
    >>> json.loads(export_functional(Functional.lsda(exact_exchange=0.25), "libxc"))["libxc"]
    'HYB_GGA_XC_B97'
    """
    writer = _WRITERS.get(to.lower())
    if writer is None:
        raise InputError(f"cannot export to '{to}'.{suggestion(to, _WRITERS)}")
    if not isinstance(functional, Functional):
        raise InputError(f"{functional.name} is not a fitted functional, and only those can be exported")
    if functional.mbd and writer is not latex_table:
        raise InputError(
            f"{functional.name} carries MBD, which the {to} export cannot hold; remove 'mbd' from the file"
        )
    return writer(functional)
