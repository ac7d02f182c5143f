"""Any functional as an ordinary PySCF object."""

from pathlib import Path
from typing import Any

import numpy as np
import pyscf.grad  # noqa: F401  (gives RKS and UKS their Gradients)
from pyscf import dft, gto, lib

from xcforge.functional.dispersion import Dispersion, mbd_energy
from xcforge.functional.integrals import Array, Grid, Mesh, make_grids, occupied, parse_grid, shells_of
from xcforge.functional.pyscf_private import AfterScf, DeclaresAttributes
from xcforge.functional.scf.hirshfeld import real_atoms, volume_ratios
from xcforge.functional.scf.numint import set_functional
from xcforge.functional.xc import AnyFunctional, load_functional


def kohn_sham(
    mol: Any,
    functional: AnyFunctional | str | Path,
    *,
    grid: Grid = (99, 590),
    nlc_grid: Grid = "SG-1",
    unrestricted: bool = False,
) -> Any:
    """Any functional as an ordinary PySCF object. Nothing global is patched.

    Parameters
    ----------
    mol
        PySCF's Mole.
    functional
        A functional, its name, or its file.
    grid, nlc_grid
        For the semilocal part and for VV10: (radial shells, angular points), or "SG-1".
    unrestricted
        Give a singlet different orbitals for the two spins.

    Returns
    -------
    PySCF's RKS object for a closed shell, else its UKS, not yet run. Its energies are in hartree.

    Examples
    --------
    >>> helium = gto.M(atom="He", basis="6-31G", verbose=0)
    >>> print(round(kohn_sham(helium, "PBE", grid=(50, 110)).kernel(), 4))
    -2.8845
    """
    if isinstance(functional, str | Path):
        functional = load_functional(functional)
    mf = set_functional(dft.UKS(mol) if unrestricted or mol.spin else dft.RKS(mol), functional)
    mf.grids = make_grids(mol, parse_grid(grid))
    mf.nlcgrids = make_grids(mol, parse_grid(nlc_grid))
    if functional.dispersion:
        _put_first(mf, _WithDispersion).dispersion_model = functional.dispersion
    if functional.mbd:
        real_atoms(mol)  # refuses now what MBD would refuse after the SCF
        _put_first(mf, _WithMbd).mbd_functional = functional
    return mf


def dispersion_of(mol: Any, model: Dispersion) -> tuple[float, Array]:
    """The energy and gradient of a dispersion correction. Ghost atoms take no part."""
    numbers = np.array([gto.charge(mol.atom_symbol(atom)) for atom in range(mol.natm)])
    real = numbers > 0
    gradient = np.zeros((mol.natm, 3))
    energy, gradient[real] = model.evaluate(numbers[real], mol.atom_coords()[real], mol.charge)
    return energy, gradient


def _put_first(target: Any, mixin: type) -> Any:
    """Mix a class into this one object, ahead of PySCF's own mixins."""
    base = lib.drop_class(type(target), mixin) if isinstance(target, mixin) else type(target)
    return lib.set_class(target, (mixin, base))


class _WithDispersion(DeclaresAttributes, attributes=("dispersion_model",)):
    __name_mixin__ = "Dispersion"
    dispersion_model: Dispersion
    mol: Any

    def do_disp(self, *_: Any, **__: Any) -> bool:
        return True

    def get_dispersion(self, *_: Any, **__: Any) -> float:
        return dispersion_of(self.mol, self.dispersion_model)[0]

    def density_fit(self, *args: Any, **kwargs: Any) -> Any:
        # Density fitting brings its own gradient class, which would leave the dispersion out.
        return _put_first(super().density_fit(*args, **kwargs), _WithDispersion)  # type: ignore[misc]

    def nuc_grad_method(self) -> Any:
        return _put_first(super().Gradients(), _DispersionGradient)  # type: ignore[misc]

    Gradients = nuc_grad_method

    def Hessian(self) -> Any:
        raise NotImplementedError("analytic Hessians with dispersion are not available: difference the gradients")


class _DispersionGradient:
    __name_mixin__ = "Dispersion"
    base: Any
    mol: Any

    def get_dispersion(self, *_: Any, **__: Any) -> Array:
        return dispersion_of(self.mol, self.base.dispersion_model)[1]


class _WithMbd(AfterScf, DeclaresAttributes, attributes=("mbd_functional",)):
    """Adds MBD to the energy once the SCF has ended."""

    __name_mixin__ = "MBD"
    mbd_functional: AnyFunctional

    def after_scf(self: Any) -> None:
        mol = self.mol
        atoms = real_atoms(mol)
        mesh = Mesh(shells_of(mol), self.grids)
        ratios = volume_ratios(mol, mesh, occupied(self.mo_coeff, self.mo_occ), self.mbd_functional)
        symbols = [mol.atom_pure_symbol(atom) for atom in atoms]
        self.scf_summary["mbd"] = mbd_energy(symbols, mol.atom_coords()[atoms], ratios, self.mbd_functional.mbd)
        self.e_tot += self.scf_summary["mbd"]

    def density_fit(self, *args: Any, **kwargs: Any) -> Any:
        return _put_first(super().density_fit(*args, **kwargs), _WithMbd)  # type: ignore[misc]

    def nuc_grad_method(self) -> Any:
        raise NotImplementedError("MBD has no nuclear derivatives here: difference the energies")

    Gradients = Hessian = nuc_grad_method
