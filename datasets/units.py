"""Unit conversions (CODATA 2018). Hartree and bohr are used inside; the rest only at the edges."""

ANGSTROM_PER_BOHR = 0.529177210903
EV_PER_HARTREE = 27.211386245988
KJ_PER_HARTREE = 2625.4996394799
KCAL_PER_HARTREE = KJ_PER_HARTREE / 4.184

ENERGY_UNITS = {"hartree": 1.0, "kcal/mol": KCAL_PER_HARTREE, "kJ/mol": KJ_PER_HARTREE, "eV": EV_PER_HARTREE}
