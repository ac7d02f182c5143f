"""`compute_energy` against stock PySCF, and what its result says."""

import json

import basis_set_exchange
import pytest
from pyscf import dft, gto, scf

from xcforge.datasets import InputError
from xcforge.workflows import compute_energy

ATOMS = "F 0 0 0\nH 0 0 0.93\n"


@pytest.fixture
def geometry(tmp_path):
    (tmp_path / "hf.xyz").write_text(f"2\n0 1\n{ATOMS}")
    return tmp_path / "hf.xyz"


@pytest.mark.parametrize("cartesian", [False, True])
def test_both_kinds_of_function_give_the_energy_of_stock_pyscf_and_say_which_ran(geometry, cartesian):
    stock = dft.RKS(gto.M(atom=ATOMS, basis="6-31G*", cart=cartesian, verbose=0), xc="B3LYP")
    stock.grids.atom_grid = (50, 110)
    result = compute_energy(geometry, "B3LYP", "6-31G*", grid="50,110", cartesian=cartesian, workers=1)
    assert result["energy"] == pytest.approx(stock.kernel(), abs=3e-5)
    assert result["basis"]["functions"] == ("cartesian" if cartesian else "spherical")
    assert ["defined with Cartesian" in warning for warning in result["warnings"]] == ([] if cartesian else [True])
    assert result["functional"]["exact_exchange"]["short_range"] == pytest.approx(0.2)
    assert json.loads(json.dumps(result)) == result
    assert "mbd" not in result


def test_a_basis_file_gives_the_energy_of_the_named_basis(geometry, tmp_path):
    file = tmp_path / "mine.gbs"
    file.write_text(basis_set_exchange.get_basis("6-31G", ["H", "O", "F"], fmt="gaussian94"))
    stock = scf.RHF(gto.M(atom=ATOMS, basis="6-31G", verbose=0))
    result = compute_energy(geometry, "HF", file, exact_integrals=True, workers=1)
    assert result["energy"] == pytest.approx(stock.kernel(), abs=1e-6)
    assert [element["composition"] for element in result["basis"]["elements"]] == ["2s", "3s2p"]


def test_an_element_that_the_file_lacks_is_refused(geometry, tmp_path):
    file = tmp_path / "mine.nw"
    file.write_text(basis_set_exchange.get_basis("6-31G", ["H", "O"], fmt="nwchem"))
    with pytest.raises(InputError, match=r"hf\.xyz: .*mine\.nw has no functions for F"):
        compute_energy(geometry, "HF", file)


def test_a_molecule_that_cannot_fit_in_memory_is_refused(tmp_path):
    atoms = "".join(f"Ne {3 * x} {3 * y} {3 * z}\n" for x in range(15) for y in range(10) for z in range(10))
    (tmp_path / "solid.xyz").write_text(f"1500\n0 1\n{atoms}")
    with pytest.raises(InputError, match=r"solid\.xyz: .* GB of memory"):
        compute_energy(tmp_path / "solid.xyz", "PBE", "def2-QZVPPD")
