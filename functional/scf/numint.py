"""PySCF's numerical integrator, with faster potentials and with functionals of our own."""

from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.dft.numint import NumInt

from xcforge.functional.dispersion import vv10_energy
from xcforge.functional.integrals import Array, Orbitals, quadrature
from xcforge.functional.terms import DENSITY_FLOOR, Density, derivative
from xcforge.functional.xc import AnyFunctional, EnhancedExchange, Functional, Published, correlation_code

_DENSITY_ROWS = {"LDA": 1, "GGA": 4, "MGGA": 5}


class FastNumInt(NumInt):  # type: ignore[misc]
    """Works from occupied orbitals, and leaves any other kind of density matrix to PySCF."""

    added_vv10: tuple[float, float] | None = None

    def is_nlc(self, xc_code: str) -> Any:
        return bool(self.added_vv10) or super().is_nlc(xc_code)

    def nlc_coeff(self, xc_code: str) -> Any:
        return ((self.added_vv10, 1.0),) if self.added_vv10 else super().nlc_coeff(xc_code)

    def basis_blocks(self, mol: Any, grids: Any, rows: int) -> Iterable[tuple[slice, Array]]:
        return quadrature.basis_blocks(mol, grids, rows)

    def semilocal(
        self, mol: Any, grids: Any, xc_code: str, orbitals: Orbitals, *, on_orbitals: bool = False
    ) -> tuple[Array, float, list[Array]]:
        """Electrons per spin, the energy, and each spin's potential matrix (or that matrix times its orbitals)."""
        xctype = self._xc_type(xc_code)
        electrons, energy = np.zeros(len(orbitals)), 0.0
        results = [np.zeros(c.shape if on_orbitals else (len(c), len(c))) for c in orbitals]
        if xctype == "HF":
            return electrons, energy, results
        rows, spin = _DENSITY_ROWS[xctype], len(orbitals) - 1
        for points, basis in self.basis_blocks(mol, grids, rows):
            weights = grids.weights[points]
            values = quadrature.orbital_values(basis, orbitals)
            rho = quadrature.densities(values, rows)
            per_electron, potentials = self.eval_xc_eff(xc_code, rho if spin else rho[0], 1, xctype=xctype, spin=spin)[
                :2
            ]
            electrons += rho[:, 0] @ weights
            energy += (rho[:, 0].sum(axis=0) * weights) @ per_electron
            for result, phi, potential in zip(results, values, potentials.reshape(rho.shape) * weights, strict=True):
                if on_orbitals:
                    result += quadrature.potential_on_orbitals(basis, phi, potential)
                else:
                    result += quadrature.potential_matrix(basis, potential)
        return electrons, energy, results

    def nr_rks(self, mol: Any, grids: Any, xc_code: str, dms: Any, *args: Any, **kwargs: Any) -> Any:
        if not (orbitals := _tagged_orbitals(dms, 1)):
            return super().nr_rks(mol, grids, xc_code, dms, *args, **kwargs)
        electrons, energy, matrices = self.semilocal(mol, grids, xc_code, orbitals)
        return electrons[0], energy, matrices[0]

    def nr_uks(self, mol: Any, grids: Any, xc_code: str, dms: Any, *args: Any, **kwargs: Any) -> Any:
        if not (orbitals := _tagged_orbitals(dms, 2)):
            return super().nr_uks(mol, grids, xc_code, dms, *args, **kwargs)
        electrons, energy, matrices = self.semilocal(mol, grids, xc_code, orbitals)
        return electrons, energy, np.array(matrices)

    def nr_nlc_vxc(self, mol: Any, grids: Any, xc_code: str, dm: Any, *_: Any, **__: Any) -> tuple[float, float, Array]:
        occupations, natural = np.linalg.eigh((dm + dm.T).real / 2)
        kept = np.abs(occupations) > 1e-15 * np.abs(occupations).max()
        rho = np.hstack([
            np.einsum("i,ip,cip->cp", occupations[kept], phi[0], phi)
            for _, basis in self.basis_blocks(mol, grids, 4)
            for phi in quadrature.orbital_values(basis, [natural[:, kept]])
        ])  # fmt: skip
        rho[1:] *= 2
        energy, potential = 0.0, np.zeros_like(rho)
        for (b, c), factor in self.nlc_coeff(xc_code):
            part, slope = vv10_energy(rho, grids.coords, grids.weights, b, c, lib.num_threads())
            energy += factor * part
            potential += factor * slope
        matrix = np.zeros(dm.shape)
        for points, basis in self.basis_blocks(mol, grids, 4):
            matrix += quadrature.potential_matrix(basis, potential[:, points])
        return float(rho[0] @ grids.weights), energy, matrix


def _tagged_orbitals(dm: Any, spins: int) -> list[Array] | None:
    """The orbitals that PySCF attaches to a ground-state density matrix, if they are there and do give it."""
    if getattr(dm, "mo_coeff", None) is None or np.iscomplexobj(dm) or dm.ndim != spins + 1:
        return None
    orbitals = quadrature.occupied(dm.mo_coeff, dm.mo_occ)
    if len(orbitals) != spins or not np.allclose([c @ c.T for c in orbitals], dm, rtol=1e-10, atol=1e-10):
        return None
    return orbitals


class FittedNumInt(FastNumInt):
    """Evaluates `functional` wherever PySCF asks for `code`, and any other code through libxc.

    The code describes the exact exchange in PySCF's own notation, so the parts of PySCF that parse it
    (the choice of fitting basis, the exchange gradients) need no patch.
    """

    def __init__(self, functional: Functional) -> None:
        super().__init__()
        self.functional = functional
        self.energy_density = functional.energy_density
        fraction = functional.exact_exchange
        self.code = f"RSH({functional.omega:.17f},1,{fraction - 1:.17f})" if functional.omega else f"{fraction:.17f}*HF"
        self._type = "MGGA" if functional.needs_tau else "GGA" if functional.needs_gradient else "LDA"

    def _is_ours(self, xc_code: str) -> bool:
        return str(xc_code).lower() == self.code.lower()

    def _xc_type(self, xc_code: str) -> Any:
        return self._type if self._is_ours(xc_code) else super()._xc_type(xc_code)

    def is_nlc(self, xc_code: str) -> Any:
        return self.functional.vv10 is not None if self._is_ours(xc_code) else super().is_nlc(xc_code)

    def nlc_coeff(self, xc_code: str) -> Any:
        if not self._is_ours(xc_code):
            return super().nlc_coeff(xc_code)
        return ((self.functional.vv10, 1.0),) if self.functional.vv10 else ()

    def eval_xc(self, xc_code: str, *args: Any, **kwargs: Any) -> Any:
        if self._is_ours(xc_code):
            raise NotImplementedError("a fitted functional is evaluated through eval_xc_eff or eval_xc1")
        return super().eval_xc(xc_code, *args, **kwargs)

    def eval_xc1(self, xc_code: str, rho: Any, spin: int = 0, deriv: int = 1, omega: float | None = None) -> Any:
        """The energy per electron, then all derivatives order by order."""
        if not self._is_ours(xc_code):
            return super().eval_xc1(xc_code, rho, spin, deriv, omega)
        rho = np.asarray(rho).reshape(2 if spin else 1, -1, np.shape(rho)[-1])
        rho = rho[:, : _DENSITY_ROWS[self._type]]
        omega = omega or self.omega or self.functional.omega
        energy = self.energy_density(Density.from_pyscf(rho, omega, self.functional.pw92, deriv))
        variables = range({"LDA": (1, 2), "GGA": (2, 5), "MGGA": (3, 7)}[self._type][len(rho) - 1])
        wanted = [indices for order in range(deriv + 1) for indices in combinations_with_replacement(variables, order)]
        result = np.empty((len(wanted), rho.shape[-1]))
        for row, indices in zip(result, wanted, strict=True):
            row[:] = derivative(energy, indices)
        result[0] /= np.maximum(rho[:, 0].sum(axis=0), DENSITY_FLOOR)
        return result


class EnhancedNumInt(FittedNumInt):
    """Exchange from an enhancement factor, and correlation from libxc."""

    def __init__(self, functional: EnhancedExchange) -> None:
        super().__init__(Functional(functional.name, {}))
        self.energy_density = functional.energy_density
        self._correlation = functional.correlation
        self._type = "MGGA" if NumInt()._xc_type(correlation_code(self._correlation)) == "MGGA" else "GGA"

    def eval_xc_eff(self, xc_code: str, rho: Any, deriv: int = 1, *args: Any, **kwargs: Any) -> Any:
        total = list(super().eval_xc_eff(xc_code, rho, deriv, *args, **kwargs))
        if not self._is_ours(xc_code):
            return total
        library, code, rho = NumInt(), correlation_code(self._correlation), np.asarray(rho)
        kind = library._xc_type(code)
        rows = {"LDA": rho[..., 0, :], "GGA": rho[..., :4, :], "MGGA": rho}[kind]
        for ours, theirs in zip(
            total, library.eval_xc_eff(code, rows, deriv, xctype=kind, spin=rho.ndim - 2), strict=True
        ):
            if theirs is not None:
                ours[tuple(map(slice, theirs.shape))] += theirs
        return total


def integrator(functional: AnyFunctional) -> tuple[FastNumInt, str]:
    """The integrator of a functional, and the code under which it knows it."""
    if isinstance(functional, Published):
        numint = FastNumInt()
        numint.added_vv10 = functional.added_vv10
        return numint, functional.xc
    own = FittedNumInt(functional) if isinstance(functional, Functional) else EnhancedNumInt(functional)
    return own, own.code


def set_functional(mf: Any, functional: AnyFunctional) -> Any:
    """Give PySCF's object the functional, without any correction that is added after the SCF."""
    mf._numint, mf.xc = integrator(functional)
    if isinstance(functional, Published) and not functional.nonlocal_part:
        mf.nlc = False
    return mf
