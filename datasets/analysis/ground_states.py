"""The ground-state spin of atoms, their ions and a few small molecules, for warning of a default that is not it."""

from ase.data import atomic_numbers, chemical_symbols, ground_state_magnetic_moments

from xcforge.datasets.model import Species

# Orbitals in each subshell, in the order in which cations fill them:
# 1s 2s 2p 3s 3p 3d 4s 4p 4d 5s 5p 4f 5d 6s 6p
_CATION_SUBSHELLS = (1, 1, 3, 1, 3, 5, 1, 3, 5, 1, 3, 7, 5, 1, 3)
# By element and charge: the multiplicities that Hund's rule in that order, or ASE's table of atoms, does not give.
_EXCEPTIONS = {
    ("Ce", 0): 1, ("Es", 0): 4, ("Fm", 0): 3,
    ("Mn", 1): 7, ("Fe", 1): 6, ("Y", 1): 1, ("Tc", 1): 7, ("Lu", 1): 1, ("Hf", 1): 2, ("Re", 1): 7, ("Os", 1): 6,
    ("Ir", 1): 5, ("Gd", 2): 9,
    ("Sc", -1): 1, ("Ti", -1): 4, ("V", -1): 5, ("Ni", -1): 2, ("Y", -1): 1, ("Zr", -1): 4, ("Nb", -1): 5,
    ("Tc", -1): 5, ("Rh", -1): 3, ("La", -1): 3,
}  # fmt: skip
# Neutral molecules with an even number of electrons, by Species.formula.
_TRIPLET_MOLECULES = {
    "O2": "O2", "S2": "S2", "Se2": "Se2", "OS": "SO", "B2": "B2", "Al2": "Al2", "Si2": "Si2", "HN": "NH", "HP": "PH",
    "FN": "NF",
}  # fmt: skip
_SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet", "nonet")


def ground_state_multiplicity(symbol: str, charge: int = 0) -> int | None:
    """2S+1 in the ground state of a free atom or ion.

    Parameters
    ----------
    symbol
        The element.
    charge
        In elementary charges.

    Returns
    -------
    int or None
        None beyond nobelium, for the ions beyond radium, and for most singly charged lanthanides.

    Examples
    --------
    >>> [ground_state_multiplicity("Fe", charge) for charge in (0, 1, 2, 3)]
    [5, 6, 5, 6]
    """
    protons = int(atomic_numbers[symbol])
    electrons = protons - charge
    if (symbol, charge) in _EXCEPTIONS:
        return _EXCEPTIONS[symbol, charge]
    is_lanthanide = atomic_numbers["Ce"] <= protons <= atomic_numbers["Yb"]
    if electrons > atomic_numbers["No"] or (charge and protons > atomic_numbers["Ra"]):
        return None
    if is_lanthanide and abs(charge) == 1:
        return None
    if charge < 0:
        return ground_state_multiplicity(chemical_symbols[electrons])
    if charge == 0:
        return int(ground_state_magnetic_moments[protons]) + 1
    for orbitals in _CATION_SUBSHELLS:
        if electrons <= 2 * orbitals:
            return min(electrons, 2 * orbitals - electrons) + 1
        electrons -= 2 * orbitals
    return electrons + 1  # Ra+ has one 7s electron


def default_spin_warning(species: Species) -> str | None:
    """What to tell the user of a species that has the lowest spin because its file states none, if anything."""
    taken = f"no multiplicity is given, so it is taken as a {_spin_name(species.multiplicity)}"
    if species.composition.total() == 1:
        (symbol,) = species.composition
        name = f"the {symbol} ion of charge {species.charge:+d}" if species.charge else f"the {symbol} atom"
        ground_state = ground_state_multiplicity(symbol, species.charge)
        if ground_state is None:
            return f"{taken}, which may not be the ground state of {name}"
        if ground_state != species.multiplicity:
            return f"{taken}, but the ground state of {name} is a {_spin_name(ground_state)}"
    elif species.charge == 0 and species.formula in _TRIPLET_MOLECULES:
        return f"{taken}, but the ground state of {_TRIPLET_MOLECULES[species.formula]} is a triplet"
    if species.multiplicity == 2:
        return f"no multiplicity is given and {species.electrons} electrons are odd, so it is taken as a doublet"
    return None


def _spin_name(multiplicity: int) -> str:
    return _SPIN_NAMES[multiplicity - 1]
