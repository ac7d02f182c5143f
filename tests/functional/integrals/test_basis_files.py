"""Basis files in every format that is read, against the sets from which the Exchange wrote them."""

import random
import re
import runpy
from pathlib import Path

import basis_set_exchange
import pytest
from pyscf import gto

from xcforge.datasets import InputError, Species
from xcforge.datasets.files import content_key
from xcforge.functional import Functional, Level, single_point
from xcforge.functional.integrals import element_basis

COPIES = runpy.run_path(str(Path(__file__).resolve().parents[3] / "benchmarks" / "basis_copies.py"))
# The Exchange writes no GBasis, and RICDlib holds fitting sets.
FORMATS = [
    *sorted(basis_set_exchange.get_reader_formats().keys() - {"gbasis", "genbas", "ricdlib"}),
    "psi4",
    "qchem",
    "orca",
]
HELIUM = "He S\n 30 0.1\n 5 0.9\nHe S\n 1 1\nHe S\n 0.25 1\n"


def written(tmp_path, text, name="basis.txt"):
    (tmp_path / name).write_text(text)
    return str(tmp_path / name)


def assert_same(found, expected):
    assert COPIES["span_distance"](found.shells, expected.shells) < COPIES["TOLERANCE"]
    assert COPIES["potential_distance"](found.core_potential, expected.core_potential) < 1e-8


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize(("name", "symbols"), [
    ("6-31+G*", ["H", "O"]), ("cc-pVDZ", ["H", "O"]), ("LANL2DZ", ["H", "Cl", "Au"]),
])  # fmt: skip
def test_each_element_gets_its_own_shells_and_potential(tmp_path, file_format, name, symbols):
    if file_format == "veloxchem" and name != "cc-pVDZ":
        name = "def2-SVP"  # the format has neither Cartesian functions nor potentials
        symbols = ["H", "Cl"]
    file = written(tmp_path, basis_set_exchange.get_basis(name, symbols, fmt=file_format))
    for symbol in symbols:
        assert_same(element_basis(file, symbol), element_basis(name, symbol))
    with pytest.raises(InputError, match="no functions for N; it has H,"):
        element_basis(file, "N")


@pytest.mark.parametrize("file_format", sorted(set(FORMATS) - {"veloxchem"}))
def test_a_damaged_number_is_never_passed_over(tmp_path, file_format):
    """A letter in a number, anywhere in the data, must not cost a shell or a term in silence."""
    text = basis_set_exchange.get_basis("LANL2DZ", ["Cl"], fmt=file_format, header=False)
    numbers = list(re.finditer(r"\d\.\d{6}", text))
    for trial, number in enumerate(random.Random(file_format).sample(numbers, 8)):
        damaged = f"{text[: number.start() + 3]}x{text[number.start() + 3 :]}"
        with pytest.raises(InputError, match=rf"damaged{trial}"):
            element_basis(written(tmp_path, damaged, f"damaged{trial}"), "Cl")


def test_gbasis_is_read(tmp_path):
    file = written(tmp_path, "He:mine:(2s1p) -> [1s1p]\n1\nS 2 1\n5.0 0.3\n0.6 0.8\nP 1 1\n1.1 1.0\n")
    assert element_basis(file, "He").shells == [[0, [5.0, 0.3], [0.6, 0.8]], [1, [1.1, 1.0]]]


def test_an_nwchem_file_has_the_fingerprint_of_pyscfs_own_reading(tmp_path):
    """Stored single points are found by it."""
    for name, symbol in (("6-31G*", "O"), ("cc-pVDZ", "O"), ("def2-SVP", "I"), ("cc-pVDZ-PP", "Br")):
        file = written(tmp_path, basis_set_exchange.get_basis(name, [symbol], fmt="nwchem"), name)
        expected = content_key([gto.basis.load(file, symbol), gto.basis.load_ecp(file, symbol)])
        assert element_basis(file, symbol).fingerprint == expected


def test_an_nwchem_file_needs_no_comment_between_its_elements(tmp_path):
    text = basis_set_exchange.get_basis("6-31G", ["H", "O"], fmt="nwchem", header=False)
    file = written(tmp_path, re.sub(r"#.*\n", "", text))
    assert [element_basis(file, symbol).composition for symbol in "HO"] == ["2s", "3s2p"]


def test_fitting_sets_in_an_nwchem_file_are_left_out(tmp_path):
    file = written(tmp_path, f'basis "ao basis"\n{HELIUM}end\nbasis "cd basis"\nHe P\n 2.0 1.0\nend\n')
    assert element_basis(file, "He").composition == "3s"


def test_a_potential_without_a_local_part_keeps_its_angular_momenta(tmp_path):
    file = written(tmp_path, "Na S\n 0.5 1\nECP\nNa nelec 10\nNa S\n2 1.4 10.8\nNa P\n2 0.7 2.3\nEND\n")
    terms = {momentum: by_power[2] for momentum, by_power in element_basis(file, "Na").core_potential[1]}
    assert terms == {-1: [], 0: [[1.4, 10.8]], 1: [[0.7, 2.3]]}


@pytest.mark.parametrize(("header", "momenta"), [("", None), ("BASIS CARTESIAN\n", {2}), ("BASIS SPHERICAL\n", set())])
def test_the_kind_of_function_is_known_only_if_the_file_states_it(tmp_path, header, momenta):
    assert element_basis(written(tmp_path, f"{header}{HELIUM}He D\n 2 1\n"), "He").cartesian_momenta == momenta


def test_an_edited_file_is_read_again(tmp_path):
    assert element_basis(written(tmp_path, HELIUM), "He").composition == "3s"
    assert element_basis(written(tmp_path, f"{HELIUM}He P\n 1 1\n"), "He").composition == "3s1p"


@pytest.mark.parametrize(("text", "cause"), [
    ("", "not a basis file"), ("a shopping list\n", "not a basis file"), ("He S\n -1.0 1.0\n", "not above zero"),
    ("He S\n 1.0 0.0\n", "without coefficients"), ("He S\n 1.0 __import__('os')\n", "cannot be read"),
    ("He S\n" + "".join(f" {n + 1} 0.1\n" for n in range(65)), "more than 64"),
    ("He small\n1\n1 0 0 1 1\n0.5 1.0\nHe large\n1\n1 0 0 1 1\n0.7 1.0\n", "2 entries for He"),
    (f"BASIS\n{HELIUM}END\nBASIS\nHe S\n 0.7 1\nEND\n", "2 entries for He"),
    ("basis={\ndefault=vtz\ns,He,0.5\nc,1.1,1.0\n}\n", "default=vtz"), ("s,He,2.0,0.5\nc,1.1,1.0\n", "do not cover"),
    (f"{HELIUM}ECP\nHe nelec 2\nHe ul\n2 1.0 1.0\nEND\n", "stands for 2 electrons"),
    ("/He.name....aCD-aux-basis.\n", "fitting sets"), ('{"role": "jkfit", "elements": {}}', "auxiliary"),
])  # fmt: skip
def test_a_file_that_cannot_serve_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        element_basis(written(tmp_path, text), "He")


@pytest.mark.parametrize(("name", "symbol"), [("def2-SVP", "I"), ("def2-SVP", "Tm"), ("cc-pVTZ-PP", "Zn")])
def test_a_valence_basis_without_its_potential_is_refused(tmp_path, name, symbol):
    text = basis_set_exchange.get_basis(name, [symbol], fmt="nwchem", header=False)
    with pytest.raises(InputError, match="no core potential goes with it"):
        element_basis(written(tmp_path, text.partition("\nECP\n")[0]), symbol)


def test_a_linearly_dependent_basis_gives_the_energy_of_the_independent_one(tmp_path):
    helium = Species.from_angstrom("He", ["He"], [[0, 0, 0]])
    files = [written(tmp_path, HELIUM, "plain"), written(tmp_path, f"{HELIUM}He S\n 0.2500001 1\n", "doubled")]
    plain, doubled = (single_point(helium, Functional.lsda(), Level(file, (40, 110))) for file in files)
    assert doubled.status == "converged"
    assert doubled.energy == pytest.approx(plain.energy, abs=1e-6)
