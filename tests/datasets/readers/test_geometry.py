import pickle
import random

import ase.io
import pytest
from ase.build import molecule

from xcforge.datasets import InputError, read_geometry
from xcforge.datasets.units import ANGSTROM_PER_BOHR

HYDROXIDE = "2\n-1 1\nO 0.0 0.0 -0.1\nH 0.0 0.0 0.875\n"


def geometry(tmp_path, text, name="a.xyz"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_geometry(tmp_path / name)


def resaved(text, seed):
    """The text as some program might save it."""
    choose = random.Random(seed).choice
    text = text.replace(" -0", choose([" -0", " \u22120"])).replace(",-", choose([",-", ",\u2212"]))
    text = choose(["", "\n"]) + text + choose(["", "\n\n", " \n"])
    text = text.replace("\n", choose(["\n", "\r\n", "\r", " \n"]))
    return text.encode(choose(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]))


@pytest.mark.parametrize("change", [
    ("-1 1", "-1, 1"), ("-1 1", "charge=-1, multiplicity=1"), ("-1 1", "Charge: -1 Mult: 1"), ("-1 1", "-1 1 # anion"),
    ("-1 1", 'Properties=species:S:1:pos:R:3 charge=-1 pbc="F F F"'), ("-1 1", "chrg=-1 uhf=0"), ("O 0", "8 0"),
    ("H 0", "h 0"), ("H 0", "H1 0"), (" ", "\t"), (" ", "\u00a0"), (".", ","), ("0.875", "8.75D-01"), (" 0.0", ", 0.0"),
    ("\nH", "\n\nH"),
])  # fmt: skip
def test_spellings_of_one_geometry(change, tmp_path):
    clean = geometry(tmp_path, HYDROXIDE).species
    assert (clean.symbols, clean.charge, clean.multiplicity) == (("O", "H"), -1, 1)
    assert clean.positions[1][2] * ANGSTROM_PER_BOHR == pytest.approx(0.875)
    for seed in range(12):
        assert geometry(tmp_path, resaved(HYDROXIDE.replace(*change), seed)).species == clean


@pytest.mark.parametrize(("change", "cause"), [
    (("2\n", "3\n"), "line 1: the atom count is 3, but 2"), (("2\n", "1\n"), "count is 1, but 2"),
    (("-1 1", "0 1"), "9 electrons"),
    (("-1 1", "-1 0"), "multiplicity 0"), (("-1 1", "-1 1 anion"), "line 2.*title"),
    (("-1 1", "charge=minus"), "whole number"),
    (("-1 1", "charge=0.5"), "whole number"), (("-1 1", "spin=2"), "spin"),
    (("-1 1", "in bohr"), "unit=bohr"), (("-1 1", 'Lattice="5 0 0 0 5 0 0 0 5"'), "periodic"),
    (("H 0", "Q 0"), "line 4: 'Q' is not an element"), (("0.875", "nan"), "not a number"),
    (("0.875", "-0.1"), "overlap"),
    (("O 0.0", "O 8.0 0.0"), "line 3.*5 fields"), (("2\n", "99999\n"), "limit"), (("2\n-1 1\n", ""), "number of atoms"),
])  # fmt: skip
def test_a_faulty_geometry_is_refused_with_its_cause(change, cause, tmp_path):
    with pytest.raises(InputError, match=f"a.xyz.*{cause}"):
        geometry(tmp_path, HYDROXIDE.replace(*change, 1))


def test_a_plain_title_means_neutral_and_lowest_spin(tmp_path):
    odd, even = geometry(tmp_path, HYDROXIDE.replace("-1 1", "my radical")), geometry(tmp_path, "1\n\nO 0 0 0")
    assert (odd.species.charge, odd.species.multiplicity, even.species.multiplicity, even.warnings) == (0, 2, 1, [])
    assert "doublet" in odd.warnings[0]


@pytest.mark.parametrize("label", ["@O", "Gh(O)", "ghost-O", "O:"])
def test_ghost_atoms_and_bohr(label, tmp_path):
    species = geometry(tmp_path, f"2\nunit=bohr\n{label} 0 0 0\nHe 0 0 4\n").species
    assert (species.ghosts, species.electrons, species.positions[1]) == ({0}, 2, pytest.approx((0, 0, 4)))


def test_other_formats_come_through_ase_and_a_pickle_never_does(tmp_path):
    ase.io.write(tmp_path / "w.pdb", molecule("H2O"))
    ase.io.write(tmp_path / "c.com", molecule("H2O"), charge=1, mult=2)
    water, cation = read_geometry(tmp_path / "w.pdb"), read_geometry(tmp_path / "c.com")
    assert (water.species.formula, cation.species.charge, cation.species.multiplicity, cation.warnings) == (
        "H2O",
        1,
        2,
        [],
    )
    assert "neutral" in water.warnings[0]

    class Touches:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    for name in ("a.pckl", "a.traj", "a.py", "a.db"):
        with pytest.raises(InputError, match="cannot read"):
            geometry(tmp_path, b"PickleTrajectory" + pickle.dumps(Touches()), name)
    assert not (tmp_path / "touched").exists()
