"""Dispersion corrections that depend on the geometry alone: D2, D3 and D4."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from numpy.typing import NDArray

from xcforge.datasets import InputError
from xcforge.datasets.units import ANGSTROM_PER_BOHR, KJ_PER_HARTREE

D2_LAST_ELEMENT = atomic_numbers["Xe"]
_D3_DAMPING = {
    "d3bj": "RationalDampingParam",
    "d3zero": "ZeroDampingParam",
    "d3bjm": "ModifiedRationalDampingParam",
    "d3zerom": "ModifiedZeroDampingParam",
    "d3op": "OptimizedPowerDampingParam",
    "d3cso": "CSODampingParam",
}


@dataclass(frozen=True)
class Dispersion:
    """`model` is d2, chg (D2 with the damping of wB97X-D), d4, or d3 with its damping, such as d3bj.

    D2 is multiplied by `scale`. D3 and D4 take the parameters published for `method`.
    """

    model: str
    method: str = ""
    three_body: bool = False
    scale: float = 1.0

    def evaluate(
        self, numbers: NDArray[Any], positions: NDArray[np.float64], charge: int
    ) -> tuple[float, NDArray[np.float64]]:
        """The energy in hartree and its gradient, from atomic numbers and positions in bohr."""
        if self.model in ("d2", "chg"):
            energy, gradient = _pairwise(numbers, positions, self.model)
            return self.scale * energy, self.scale * gradient
        if self.model == "d4":
            from dftd4.interface import DispersionModel as D4

            model = D4(numbers, positions, float(charge))
        else:
            from dftd3.interface import DispersionModel as D3

            model = D3(numbers, positions)
        result = model.get_dispersion(self.parameters(), grad=True)
        return float(result["energy"]), result["gradient"]

    def parameters(self) -> Any:
        """The damping parameters of D3 or D4."""
        try:
            if self.model == "d4":
                from dftd4.interface import DampingParam

                if self.method == "coach":  # the three-body term alone, with the values that PySCF uses
                    return DampingParam(s6=0.0, s8=0.0, s9=1.0, a1=0.215, a2=5.8, alp=16.0)
                return DampingParam(method=self.method, atm=self.three_body)
            from dftd3 import interface

            return getattr(interface, _D3_DAMPING[self.model])(method=self.method, atm=self.three_body)
        except KeyError:
            raise InputError(f"'{self.model}' is no dispersion model: use d4, {', '.join(_D3_DAMPING)}") from None
        except RuntimeError:
            raise InputError(f"{self.model} has no published parameters for '{self.method}'") from None


def check_d2_elements(symbols: Iterable[str]) -> None:
    for symbol in symbols:
        if atomic_numbers[symbol] > D2_LAST_ELEMENT:
            raise InputError(f"D2 has no parameters for {symbol}: they end at Xe")


def d2_constants(numbers: NDArray[Any]) -> NDArray[np.float64]:
    """C6 and the van der Waals radius of each atom in atomic units: Grimme, J. Comput. Chem. 27, 1787 (2006)."""
    from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc as table

    check_d2_elements(chemical_symbols[number] for number in numbers)
    constants = np.array([table["Y-Cd" if 39 <= number <= 48 else chemical_symbols[number]] for number in numbers])
    in_atomic_units: NDArray[np.float64] = constants.T * np.array(
        [[1e-3 / KJ_PER_HARTREE * (10 / ANGSTROM_PER_BOHR) ** 6], [1 / ANGSTROM_PER_BOHR]]
    )
    return in_atomic_units


def _pairwise(numbers: NDArray[Any], positions: NDArray[np.float64], model: str) -> tuple[float, NDArray[np.float64]]:
    """J. Chem. Phys. 140, 18A527 (2014), equations 18 and 19, with s6 = 1."""
    c6, radii = d2_constants(numbers)
    i, j = np.triu_indices(len(numbers), 1)
    vectors = positions[i] - positions[j]
    distance = np.linalg.norm(vectors, axis=1)
    reduced = distance / (radii[i] + radii[j])
    # The damping is 1 / (1 + excess); `steepness` is -R d(ln excess)/dR.
    excess, steepness = (np.exp(-20 * (reduced - 1)), 20 * reduced) if model == "d2" else (6 * reduced**-12.0, 12)
    energies = -np.sqrt(c6[i] * c6[j]) / distance**6 / (1 + excess)
    forces = (energies * (steepness * excess / (1 + excess) - 6) / distance**2)[:, None] * vectors
    gradient = np.zeros_like(positions)
    np.add.at(gradient, i, forces)
    np.subtract.at(gradient, j, forces)
    return float(energies.sum()), gradient
