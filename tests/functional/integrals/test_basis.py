"""Named bases: the conventions, the refusals, and energies against stock PySCF."""

import random
import runpy
from pathlib import Path

import basis_set_exchange
import pytest
from pyscf import dft, gto, scf

from xcforge.datasets import InputError, Species
from xcforge.functional import Level, load_functional, single_point
from xcforge.functional.integrals import element_basis
from xcforge.functional.integrals.basis_description import describe_basis

BENCHMARKS = Path(__file__).resolve().parents[3] / "benchmarks"
COPIES = runpy.run_path(str(BENCHMARKS / "basis_copies.py"))
SWEEP = runpy.run_path(str(BENCHMARKS / "basis_sweep.py"))


def pair(symbols, distance):
    return Species.from_angstrom("pair", symbols, [[0, 0, 0], [0, 0, distance]])


def from_exchange(name, symbol, **options):
    """The shells by a way that shares nothing with ours: the Exchange writes them, and PySCF parses them."""
    text = basis_set_exchange.get_basis(name, [symbol], fmt="nwchem", header=False, **options)
    return gto.basis.parse(text.partition("\nECP\n")[0])


def same_span(first, second):
    return COPIES["span_distance"](first, second) < COPIES["TOLERANCE"]


@pytest.mark.parametrize(("basis", "symbol", "core"), [
    ("def2-TZVPPD", "I", 28), ("def2-SVP", "Au", 60), ("def2-SVP", "Kr", None), ("aug-cc-pVTZ-PP", "Br", 10),
    ("aug-cc-pwCVDZ-PP", "Pd", 28), ("cc-pVDZ-PP", "C", None), ("LANL2DZ", "Fe", 10), ("cc-pwCVDZ-PP", "Br", 10),
    ("cc-pwCVDZ-PP", "Cu", 10), ("cc-pwCVDZ-PP", "Zn", 10), ("d-aug-cc-pVTZ-PP", "Br", 10), ("ma-def2-TZVP", "Ce", 28),
    ("ma-def2-SVP", "Au", 60), ("def2-mTZVP", "Tm", 28), ("jun-cc-pVDZ-PP", "I", 28), ("unc-def2-SVP", "I", 28),
    ("def2-SVP@4s4p", "I", 28), ("ccECP-cc-pVDZ", "H", 0), ("ccECP-aug-cc-pVDZ", "O", 2), ("BFD-VDZ", "C", 2),
    ("vDZP", "O", 2), ("cc-pVDZ(-PP)", "I", 28),
])  # fmt: skip
def test_core_potentials_come_with_their_bases(basis, symbol, core):
    assert describe_basis([element_basis(basis, symbol)], False).elements[0].core_electrons == core


@pytest.mark.parametrize(("spelled", "symbol", "tabulated"), [
    ("6-31G(d)", "Br", "6-31G*"), ("6-31G(d,p)", "Kr", "6-31G**"), ("6-31++G(d,p)", "He", "6-31++G**"),
    ("6-311+G(2d,2p)", "Cl", "6-311++G(2d,2p)"), ("6-311+G(3df,2p)", "S", "6-311++G(3df,3pd)"),
    ("6-311+G(2d)", "P", "6-311+G(2d,p)"), ("3-21+G", "H", "3-21G"), ("def2SVPP", "Fe", "def2-SV(P)"),
    ("aug\u2013cc\u2013pVDZ", "O", "aug-cc-pVDZ"), ("augccpvdzpp", "I", "aug-cc-pVDZ-PP"),
    ("aug-cc-pwCVTZ-PP", "H", "aug-cc-pVTZ"), ("cc-pV(T+d)Z", "Fe", "cc-pVTZ"), ("jun-cc-pVTZ", "O", "jun-cc-pV(T+d)Z"),
    ("maug-cc-pVTZ", "F", "maug-cc-pV(T+d)Z"), ("jul-cc-pVDZ", "H", "cc-pVDZ"), ("IGLO3", "C", "IGLO-III"),
    ("cc-pVDZ:1", "Li", "cc-pVDZ"), ("3-21G", "Cu", "3-21G"), ("STO-3G", "Ag", "STO-3G"), ("STO-6G", "Mg", "STO-6G"),
])  # fmt: skip
def test_a_name_gives_the_set_that_the_exchange_tabulates(spelled, symbol, tabulated):
    assert same_span(element_basis(spelled, symbol).shells, from_exchange(tabulated, symbol))


def test_polarisation_functions_are_put_together_as_the_name_says():
    chlorine = element_basis("6-311+G(2df,2p)", "Cl")
    assert chlorine.composition == "7s6p2d1f"
    # Frisch, Pople and Binkley, J. Chem. Phys. 80, 3265 (1984): half and twice the single exponent, 0.75.
    assert chlorine.exponents(2) == [0.375, 1.5]


@pytest.mark.parametrize(("prefix", "count"), [("d", 1), ("t", 2)])
def test_further_diffuse_shells_continue_the_series(prefix, count):
    expected = from_exchange("aug-cc-pVDZ", "Cl", augment_diffuse=count)
    assert same_span(element_basis(f"{prefix}-aug-cc-pVDZ", "Cl").shells, expected)


def test_every_angular_momentum_gets_its_second_diffuse_shell():
    single = element_basis("aug-cc-pVDZ", "Zn").contractions
    assert element_basis("d-aug-cc-pVDZ", "Zn").contractions == {momentum: n + 1 for momentum, n in single.items()}


@pytest.mark.parametrize("symbol", ["H", "O", "Fe", "La"])
def test_ma_def2_svp_is_def2_svp_with_a_third_of_its_smallest_s_and_p_exponents(symbol):
    shells = from_exchange("def2-SVP", symbol)
    for momentum in () if symbol == "H" else (0, 1):
        smallest = min(row[0] for shell in shells if shell[0] == momentum for row in shell[1:])
        shells.append([momentum, [smallest / 3, 1.0]])
    assert same_span(element_basis("ma-def2-SVP", symbol).shells, shells)


def test_truncated_and_uncontracted_sets_are_those_of_pyscf():
    assert element_basis("cc-pVTZ@3s2p", "C").shells == gto.basis.load("cc-pVTZ@3s2p", "C")
    assert same_span(element_basis("unc-cc-pVDZ", "C").shells, gto.uncontract(gto.basis.load("cc-pVDZ", "C")))


@pytest.mark.parametrize(("basis", "symbol", "cause"), [
    ("def2-TZVQ", "H", "unknown basis.*Did you mean 'def2-"), ("6-31G", "Au", "no functions for Au.*H-Kr"),
    ("cc-pVTZ", "I", "cc-pVTZ-PP has"), ("gth-dzvp", "H", "GTH"), ("PAW-L2", "C", "projector"),
    ("def2-universal-jkfit", "O", "fitting"), ("cc-pVDZ-RI", "O", "fitting"), ("weigend", "H", "fitting"),
    ("admm-1", "C", "auxiliary"), ("def2-ECP", "I", "only a core potential"), ("ccECP", "C", "only a core potential"),
    ("PB4-D", "H", "protons"), ("cc-pVDZ-PP-NR", "Cu", "pseudopotentials"), ("pob-TZVP-rev2", "I", "no core functions"),
    ("x2c-TZVPall", "I", "relativistic"), ("SARC-DKH2", "Au", "relativistic"), ("6-31++G**", "Fe", "no functions"),
    ("6-311++G(d,p)", "Br", "no diffuse"), ("6-31G*(d)", "C", "unknown"), ("6-31G(d,p,f)", "H", "unknown"),
    ("6-31G(df)", "Fe", "no functions"), ("may-cc-pVDZ", "C", "unknown"), ("cc-pVDZ:7", "C", "versions 0, 1"),
    ("cc-pVDZ@9s", "C", "short of 9s"), ("cc-pVDZ@2p", "C", "no s functions"), ("lost.gbs", "H", "no basis file"),
    ("", "H", "unknown"), ("H S\n1.0 1.0", "H", "unknown|no basis file"),
])  # fmt: skip
def test_a_basis_that_cannot_serve_is_refused(basis, symbol, cause):
    with pytest.raises(InputError, match=cause):
        element_basis(basis, symbol)


@pytest.mark.parametrize(("basis", "symbol", "cartesian", "notes", "warnings"), [
    ("def2-SVP", "O", False, "", ""), ("6-31G*", "O", True, "", ""), ("6-311G*", "Cl", False, "", ""),
    ("6-31G", "O", False, "", ""), ("6-31G(d)", "O", False, "", "defined with Cartesian functions"),
    ("6-31G*", "Fe", True, "", "defined with spherical f functions"), ("MIDI", "Na", False, "", ""),
    ("DFO-NRLMOL", "C", False, "", "defined with Cartesian"), ("cc-pVDZ", "O", True, "", "defined with spherical"),
    ("cc-pVDZ", "Li", False, "Prascher", ""), ("cc-pCVDZ", "H", False, "cc-pVDZ for H: this set stands in", ""),
    ("cc-pVDZ-DK", "O", False, "", "relativistic Hamiltonian"), ("3-21G", "I", True, "", "without relativity"),
    ("lcecp-1-SVP", "Eu", False, "", "holds an open shell"),
])  # fmt: skip
def test_the_description_tells_of_choices_and_mismatches(basis, symbol, cartesian, notes, warnings):
    described = describe_basis([element_basis(basis, symbol)], cartesian)
    assert described.functions == ("cartesian" if cartesian else "spherical")
    for expected, remarks in ((notes, described.notes), (warnings, described.warnings)):
        assert [expected in remark for remark in remarks] == ([True] if expected else [])


# As release 248741f computed them. Stored single points are found by these.
@pytest.mark.parametrize(("basis", "symbol", "fingerprint"), [
    ("def2-QZVPPD", "C", "c27415a8a97e499ca8e71b6ed8dd3324"),
    ("def2-QZVPPD", "I", "ae04288befebef60aa1210614bd194c5"),
    ("AUG-PC-3", "Cl", "fcce8c544e92a9bda29e70cee0eae6de"),
    ("d-aug-cc-pV5Z", "Ar", "ac2b83cd356f596ddc5bde272fb53844"),
    ("d-aug-cc-pVQZ", "He", "f6dcedc2dc0d96ee44716a40f51bf201"),
    ("aug-cc-pwCVQZ-PP", "Pd", "7dec3bb0b85e44e0754cdf8172b3926d"),
    ("aug-cc-pwCVQZ-PP", "H", "db40a04b5349ed9c786dc5ce8b7f45b7"),
    ("6-31G(d)", "C", "2a64707072fc46d4cf016ff8a2d3dbdd"),
    ("6-31G(d,p)", "Br", "7f2c2a91e17db449fd86d0c0e8aca674"),
    ("6-311+G(2d,p)", "Cl", "cd9605636d0c1a27b4d406af9f6813cc"),
    ("ma-def2-TZVP", "I", "9e612290d845c5ea0fd4423b565459dd"),
    ("def2-SVP", "Au", "cd52b196700329ad3ae81921e9968b21"),
    ("LANL2DZ", "Ag", "953e968d3411a7c68734353665fd2e09"),
    ("aug-cc-pVTZ-PP", "Au", "548c7cf7c4a8b42161948ef58af3f993"),
])  # fmt: skip
def test_a_right_basis_keeps_its_fingerprint(basis, symbol, fingerprint):
    assert element_basis(basis, symbol).fingerprint == fingerprint


@pytest.mark.parametrize("key", ["321g", "ccpvdz", "631g*", "sto3g", "lanl2dz"])
def test_the_differences_between_the_two_libraries_are_settled(key):
    verdicts = {verdict for _, verdict in COPIES["compare"](key)}
    assert "same" in verdicts
    assert "NOT SETTLED" not in verdicts


def test_a_sample_of_the_exchange_ends_in_results_and_refusals():
    sample = random.Random(13).sample(SWEEP["cases"](), 40)
    trials = [SWEEP["attempt"](basis, symbol, max_functions=45) for basis, symbol in sample]
    assert [trial for trial in trials if trial.ending == "fault"] == []
    assert sum(trial.ending == "result" for trial in trials) >= 5


@pytest.mark.parametrize(("xc", "basis", "halogen"), [
    ("PBE0", "def2-SVP", "I"), ("B3LYP", "LANL2DZ", "I"), ("HF", "cc-pwCVDZ-PP", "Br"),
])  # fmt: skip
def test_energy_with_a_core_potential_equals_that_of_stock_pyscf(xc, basis, halogen):
    text = basis_set_exchange.get_basis(basis, [halogen], fmt="nwchem", header=False)
    shells = {"H": basis.replace("pwCVDZ-PP", "pVDZ"), halogen: from_exchange(basis, halogen)}
    potential = {halogen: gto.basis.parse_ecp(text.partition("\nECP\n")[2])}
    mol = gto.M(atom=f"H 0 0 0; {halogen} 0 0 1.5", basis=shells, ecp=potential, verbose=0)
    stock = scf.RHF(mol) if xc == "HF" else dft.RKS(mol, xc=xc)
    stock.grids = dft.Grids(mol).set(atom_grid=(50, 110))
    record = single_point(pair(["H", halogen], 1.5), load_functional(xc), Level(basis, (50, 110)))
    assert record.energy == pytest.approx(stock.kernel(), abs=3e-5)
