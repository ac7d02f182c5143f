"""The counterpoise correction: Boys and Bernardi, Mol. Phys. 19, 553 (1970)."""

from collections.abc import Sequence

import numpy as np

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import Species

Parts = list[tuple[float, Species]]

# In bohr: a monomer whose distances differ by less is the one in the complex; by more, it is not its relaxed form.
_SAME, _RELAXED = 2e-4, 1.0


def with_counterpoise(parts: Sequence[tuple[float, Species]]) -> Parts:
    """A binding energy with each monomer in the basis of the complex, whose atoms must come monomer by monomer.

    A relaxed monomer adds its energy of deformation in its own basis.
    """
    (sign, whole), *others = sorted(parts, key=lambda part: -len(part[1].symbols))
    counts = [-coefficient / sign for coefficient, _ in others]
    if not others or any(count < 1 or count != round(count) or count > len(whole.symbols) for count in counts):
        raise InputError("counterpoise needs one complex on one side and its monomers on the other")
    monomers = [monomer for count, (_, monomer) in zip(counts, others, strict=True) for _ in range(round(count))]
    corrected: Parts = [(sign, whole)]
    start = 0
    while monomers:
        misfits = [_misfit(whole, start, monomer) for monomer in monomers]
        if min(misfits) > _RELAXED:
            raise InputError(f"counterpoise: no monomer matches the atoms of {whole.name} from number {start + 1} on")
        if (
            len(
                {
                    (m.charge, m.multiplicity)
                    for m, misfit in zip(monomers, misfits, strict=True)
                    if misfit <= min(misfits) + _SAME
                }
            )
            > 1
        ):
            raise InputError(f"counterpoise: monomers of different charge or spin fit the same atoms of {whole.name}")
        monomer = monomers.pop(int(np.argmin(misfits)))
        atoms, name = range(start, start + len(monomer.symbols)), f"{whole.name}[{start + 1}]"
        state = monomer.charge, monomer.multiplicity
        corrected.append((-sign, whole.fragment(f"{name}+ghosts", atoms, *state, with_ghosts=True)))
        if min(misfits) > _SAME:
            corrected += [(sign, whole.fragment(name, atoms, *state)), (-sign, monomer)]
        start = atoms.stop
    if start != len(whole.symbols):
        raise InputError(f"counterpoise: the monomers do not make up all of {whole.name}")
    return corrected


def _misfit(whole: Species, start: int, monomer: Species) -> float:
    part = whole.fragment("", range(start, min(start + len(monomer.symbols), len(whole.symbols))))
    if part.composition != monomer.composition:
        return np.inf
    first, second = (
        np.sort(np.linalg.norm(np.array(s.positions)[:, None] - s.positions, axis=-1), None) for s in (part, monomer)
    )
    return float(np.abs(first - second).max())
