"""Free-atom values for the dispersion of Tkatchenko and Scheffler, Phys. Rev. Lett. 102, 073005 (2009)."""

from collections.abc import Iterable

from xcforge.datasets import InputError

# Polarisability, C6 and van der Waals radius in atomic units, largely from Chu and Dalgarno,
# J. Chem. Phys. 121, 4083 (2004).
FREE_ATOMS = {
    "H": (4.5, 6.5, 3.1), "He": (1.38, 1.46, 2.65), "Li": (164.2, 1387, 4.16), "Be": (38, 214, 4.17),
    "B": (21, 99.5, 3.89), "C": (12, 46.6, 3.59), "N": (7.4, 24.2, 3.34), "O": (5.4, 15.6, 3.19),
    "F": (3.8, 9.52, 3.04), "Ne": (2.67, 6.38, 2.91), "Na": (162.7, 1556, 3.73), "Mg": (71, 627, 4.27),
    "Al": (60, 528, 4.33), "Si": (37, 305, 4.2), "P": (25, 185, 4.01), "S": (19.6, 134, 3.86),
    "Cl": (15, 94.6, 3.71), "Ar": (11.1, 64.3, 3.55), "K": (292.9, 3897, 3.71), "Ca": (160, 2221, 4.65),
    "Sc": (120, 1383, 4.59), "Ti": (98, 1044, 4.51), "V": (84, 832, 4.44), "Cr": (78, 602, 3.99),
    "Mn": (63, 552, 3.97), "Fe": (56, 482, 4.23), "Co": (50, 408, 4.18), "Ni": (48, 373, 3.82),
    "Cu": (42, 253, 3.76), "Zn": (40, 284, 4.02), "Ga": (60, 498, 4.19), "Ge": (41, 354, 4.2),
    "As": (29, 246, 4.11), "Se": (25, 210, 4.04), "Br": (20, 162, 3.93), "Kr": (16.8, 129.6, 3.82),
}  # fmt: skip


def check_mbd_elements(symbols: Iterable[str], with_core_potential: Iterable[str] = ()) -> None:
    """Raise InputError if an element has no free-atom values, or is among those `with_core_potential`."""
    for symbol in symbols:
        if symbol not in FREE_ATOMS:
            raise InputError(f"MBD has no free-atom parameters for {symbol}: they end at Kr")
    for symbol in with_core_potential:
        raise InputError(f"Hirshfeld volumes need all electrons, and this basis gives {symbol} a core potential")
