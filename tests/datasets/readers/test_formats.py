"""Every format but XYZ: what it states is honoured, or the file is refused."""

import json
import pickle
import random

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from xcforge.datasets import InputError, Species, read_geometry

BOHR = 0.529177210903


def read(tmp_path, name, text):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_geometry(tmp_path / name)


def cartesian(atoms, unit=1.0, row="{s} {x:.10f} {y:.10f} {z:.10f}"):
    rows = zip(atoms.symbols, atoms.positions / unit, strict=True)
    return "".join(row.format(s=s, n=n, x=x, y=y, z=z) + "\n" for n, (s, (x, y, z)) in enumerate(rows, 1))


def molfile(atoms, properties="", bonds=(), header="3D"):
    rows = cartesian(atoms, row="{x:10.4f}{y:10.4f}{z:10.4f} {s:<3} 0  0  0  0  0  0")
    rows += "".join(f"{first:3}{second:3}{order:3}  0\n" for first, second, order in bonds)
    counts = f"{len(atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000"
    return f"name\n{header:>22}\n\n{counts}\n{rows}{properties}M  END\n$$$$\n"


def v3000(atoms, options):
    rows = cartesian(atoms, row="M  V30 {n} {s} {x} {y} {z} 0").replace(" 0\n", f" 0 -\nM  V30 {options}\n", 1)
    return f"\n\n\n  0  0  0     0  0            999 V3000\nM  V30 BEGIN ATOM\n{rows}M  V30 END ATOM\nM  END\n"


def in_every_format(atoms, charge, multiplicity):
    """By file name, the text that states this molecule."""
    state = f"{charge} {multiplicity}"
    unpaired = multiplicity - 1
    turbomole = "{x:.10f} {y:.10f} {z:.10f} {s}"
    return {
        "a.xyz": f"{len(atoms)}\n{state}\n{cartesian(atoms)}",
        "no_suffix": f"{len(atoms)}\n{state}\n{cartesian(atoms)}",
        "coord": f"$coord\n{cartesian(atoms, BOHR, turbomole).lower()}$eht charge={charge} unpaired={unpaired}\n$end\n",
        "a.tmol": f"$chrg {charge}\n$spin {unpaired}\n$coord angs\n{cartesian(atoms, 1, turbomole + ' f')}$end\n",
        "a.gjf": f"%chk=a\n#p hf/sto-3g\n\ntitle\n\n{charge},{multiplicity}\n{cartesian(atoms)}\n",
        "bohr.com": f"# hf\n Units(AU)\n\n1 1 title\n\n{state}\n{cartesian(atoms, BOHR, '{s}{n} -1 {x} {y} {z}')}\n",
        "gaussian.inp": f"#n hf\n\ntitle\n\n{state}\n{cartesian(atoms, 1, '{s}(Fragment=1, Iso=2),{x},{y},{z}')}\n",
        "qchem.in": f"$comment\n* xyz 5 5\n$end\n$molecule\n{state} ! a remark\n{cartesian(atoms)}$end\n",
        "qchem.inp": f"$rem\nINPUT_BOHR = true\n$end\n$MOLECULE\n{state}\n{cartesian(atoms, BOHR)}$END\n",
        "orca.inp": f"! PBE # not Bohrs\n*xyz {state}\n{cartesian(atoms, 1, '{s}(1) {x}$ {y} {z} M=2.0')}*\n",
        "bohr.inp": f"! PBE Bohrs\n* xyz {state}\n{cartesian(atoms, BOHR)}*",
        "long.inp": f"%coords\nCTyp xyz\nCharge {charge}\nMult {multiplicity}\nUnits Bohrs\n"
        f"coords\n{cartesian(atoms, BOHR)}end\nend\n",
        "a.nw": f"charge {charge}\ngeometry units nm\n{cartesian(atoms, 10)}end\ndft; mult {multiplicity}; end\n",
        "a.sdf": molfile(atoms, f"M  CHG  1   1{charge:4}\nM  RAD  1   1{multiplicity:4}\n"),
        "a.mol": v3000(atoms, f"CHG={charge} RAD={multiplicity}"),
        "a.cjson": json.dumps({
            "chemicalJson": 1,
            "atoms": {
                "elements": {"number": atoms.numbers.tolist()},
                "coords": {"3d": atoms.positions.ravel().tolist()},
            },
            "properties": {"totalCharge": charge, "totalSpinMultiplicity": multiplicity},
        }),
    }  # fmt: skip


def random_molecule(seed):
    generator = random.Random(seed)
    symbols = ["H", *generator.choices(["H", "C", "N", "O", "Cl", "Fe", "Br"], k=generator.randint(1, 5))]
    positions = [
        [round(2 * index + generator.uniform(-0.7, 0.7), 4) for _ in range(3)] for index in range(len(symbols))
    ]
    atoms = Atoms(symbols, positions)
    charge = generator.randint(-3, 0 if atoms.numbers.sum() < 6 else 3)
    multiplicity = 2 if (atoms.numbers.sum() - charge) % 2 else generator.choice([1, 3])
    return atoms, charge, multiplicity


@pytest.mark.parametrize("seed", range(12))
def test_a_random_molecule_is_the_same_in_every_format_however_it_is_saved(seed, tmp_path):
    atoms, charge, multiplicity = random_molecule(seed)
    choose = random.Random(seed).choice
    for name, text in in_every_format(atoms, charge, multiplicity).items():
        saved = text.replace("\n", choose(["\n", "\r\n", "\r", " \n"])).encode(choose(["utf-8", "utf-8-sig", "utf-16"]))
        species = read(tmp_path, name, saved).species
        assert (list(species.symbols), species.charge, species.multiplicity) == (
            list(atoms.symbols),
            charge,
            multiplicity,
        ), name
        np.testing.assert_allclose(np.array(species.positions) * BOHR, atoms.positions, atol=2e-8, err_msg=name)


def test_a_hidden_file_that_contradicts_any_format_is_refused(tmp_path):
    (tmp_path / ".CHRG").write_text("3")
    for name, text in in_every_format(molecule("H2O"), 1, 2).items():
        with pytest.raises(InputError, match=r"charge is given as 1 by .* but 3 by the file \.CHRG"):
            read(tmp_path, name, text)


@pytest.mark.parametrize("seed", range(4))
def test_mangled_files_are_read_soundly_or_refused(seed, tmp_path):
    generator = random.Random(seed)
    files = in_every_format(*random_molecule(seed)) | {name: text for name, text, _ in Z_MATRICES}
    outcomes = set()
    for name, text in list(files.items()) * 12:
        pieces = list(text)
        for _ in range(generator.randint(1, 3)):
            noise = [*'\n\0,;"-/.=#@*$!:( e90', "", "\n\n", "1e999", "9" * 5000]
            pieces[generator.randrange(len(pieces))] = generator.choice(noise)
        try:
            species = read(tmp_path, name, "".join(pieces)).species
        except InputError as error:
            assert str(error).startswith(str(tmp_path / name))
            outcomes.add("refused")
        else:
            assert species.faults() == []
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


# Hydrogen peroxide: O-O 1.45, O-H 0.97, angles of 100 and a dihedral angle of 115 degrees.
GAUSSIAN_ROWS = "O\nO 1 roo\nH 1 roh 2 a\nH 2 roh 1 a 3 -d 0\n"
Z_MATRICES = [
    ("z.gjf", f"#\n\nt\n\n0 1\n{GAUSSIAN_ROWS}\nroo=1.45\nROH 0.97\na=100.\nd = -115.\n\n", 1),
    ("v.gjf", f"# units=au\n\nt\n\n0 1\n{GAUSSIAN_ROWS}Variables:\nroo 1.45\nroh .97\nConstants:\na 100\nd 115", BOHR),
    ("r.gjf", f"# units=rad\n\nt\n\n0 1\n{GAUSSIAN_ROWS}\nroo 1.45\nroh .97\n\na 1.745329252\nd 2.007128640\n", 1),
    ("z.in", "$molecule\n0 1\nO1\nO2 O1 r\nH3 O1 .97 O2 100\nH4 O2 .97 O1 100 H3 115\n\nr = 1.45\n$end\n", 1),
    ("z.inp", "* gzmt 0 1\nO\nO 1 1.45\nH 1 .97 2 100\nH 2 .97 1 100 3 115\nDA 1 1 2 90 3 90\n*\n", 1),
    ("i.inp", "* int 0 1\nO 0 0 0 0 0 0\nO 1 0 0 1.45 0 0\nH 1 2 0 .97 100 0\nH 2 1 3 .97 100 115\n*\n", 1),
]  # fmt: skip


@pytest.mark.parametrize(("name", "text", "unit"), Z_MATRICES, ids=[name for name, _, _ in Z_MATRICES])
def test_z_matrices(name, text, unit, tmp_path):
    species = read(tmp_path, name, text).species
    atoms = Atoms(species.symbols, np.array(species.positions) * BOHR / unit)
    lengths = [atoms.get_distance(*pair) for pair in ((0, 1), (0, 2), (1, 3))]
    angles = [atoms.get_angle(2, 0, 1), atoms.get_angle(3, 1, 0), 180 - abs(180 - atoms.get_dihedral(3, 1, 0, 2))]
    assert (species.formula, lengths + angles) == ("H2O2", pytest.approx([1.45, 0.97, 0.97, 100, 100, 115]))


@pytest.mark.parametrize(("name", "text"), [
    ("a.gjf", "#\n\nt\n\n0 1 0 1 0 1\nHe 0 0 0\nX 0 0 1\nBq 0 0 2\nNe-Bq 0 0 3\n\n"),
    ("a.in", "$molecule\n0 1\n--\n0 1\nHe 0 0 0\n--\n0 1\n@Ne 0 0 3\n$end\n@@@\n$molecule\nread\n$end\n"),
    ("a.inp", "* xyz 0 1\nHe 0 0 0\nDA 0 0 1\nNe : 0 0 3 *\n"),
    ("a.nw", "geometry\nsymmetry c1\nHe 0 0 0\nX 0 0 1\nbqNe 0 0 3\nend\ntddft\ntriplet\nend\n"),
])  # fmt: skip
def test_ghost_atoms_are_kept_and_dummy_atoms_dropped(name, text, tmp_path):
    read_back = read(tmp_path, name, text)
    species = read_back.species
    assert (species.symbols, species.ghosts, species.multiplicity, read_back.warnings) == (("He", "Ne"), {1}, 1, [])


H2 = "H 0 0 0\nH 0 0 0.74\n"
GAUSSIAN = f"# hf\n\nt\n\n0 1\n{H2}\n"
QCHEM = f"$molecule\n0 1\n{H2}$end\n"
ORCA = f"! HF\n* xyz 0 1\n{H2}*\n"
NWCHEM = f"geometry\n{H2}end\n"
COORD = "$coord\n0 0 0 h\n0 0 1.4 h\n$end\n"
WATER = molfile(molecule("H2O"), bonds=[(1, 2, 1), (1, 3, 1)])
PDB_ROW = "HETATM    1 {name}{place}UNK     1       0.000   0.000{z:8.3f}  1.00  0.00          {element}{charge}\n"


def pdb_row(name=" O  ", place=" ", z=0.0, element=" O", charge=""):
    return PDB_ROW.format(name=name, place=place, z=z, element=element, charge=charge)


REFUSED = [
    ("a.gjf", GAUSSIAN + "--Link1--\n" + GAUSSIAN, "several structures"),
    ("a.gjf", GAUSSIAN.replace("hf", "opt=qst2"), "several structures"),
    ("a.gjf", GAUSSIAN.replace("hf", "geom=(connectivity,check)"), "checkpoint"),
    ("a.gjf", GAUSSIAN.replace("hf", "units=nm"), "units 'nm'"),
    ("a.gjf", GAUSSIAN.replace("hf", "units=(ang,au)"), "two units"),
    ("a.gjf", GAUSSIAN.replace("hf", "oniom(hf:uff)"), "ONIOM"),
    ("a.gjf", GAUSSIAN.replace("0.74", "0.74\nTv 0 0 2"), "line 8: .*periodic"),
    ("a.gjf", GAUSSIAN.replace("H 0 0 0\n", "H(Znuc=1.5) 0 0 0\n"), "nuclear charge"),
    ("a.gjf", GAUSSIAN.replace("0 1\n", ""), "charge and multiplicity"),
    ("a.gjf", "#\n\nt\n\n0 1\nH\nH 1 r\n\nr 0.7 S 5 0.1\n", "a scan"),
    ("a.gjf", "#\n\nt\n\n0 1\nH\nH 2 0.7\n", "earlier atom"),
    ("a.gjf", "#\n\nt\n\n0 1\nH\nH 1 1.\nH 2 1. 1 180.\nH 3 1. 2 90. 1 0.\n", "line 9: .*in a line"),
    ("a.in", QCHEM + "@@@\n" + QCHEM, "several structures"),
    ("a.in", QCHEM.replace("$end", f"****\n{H2}$end"), "several structures"),
    ("a.in", "$molecule\nread other.mol\n$end\n", "another file"),
    ("a.in", QCHEM.replace("0 1\n", "0 1\n--\n2 1\n"), "0 by line 2 but 2 by the fragments"),
    ("a.in", QCHEM + "$rem\ninput_bohr maybe\n$end\n", "INPUT_BOHR"),
    ("a.in", QCHEM.replace("$end", ""), "no .end"),
    ("a.out", "Welcome to Q-Chem\n" + QCHEM, "output"),
    ("a.inp", ORCA + "$new_job\n" + ORCA, "several structures"),
    ("a.inp", ORCA + ORCA, "several structures"),
    ("a.inp", ORCA + "%scf brokensym 1,1 end\n", "broken-symmetry"),
    ("a.inp", ORCA.replace("HF", "Bohrs") + "%coords units angs end\n", "both Angs and Bohrs"),
    ("a.inp", ORCA.replace("0.74", "0.74\nQ 0.5 0 0 3"), "point charges"),
    ("a.inp", ORCA.replace("0.74", "0.74 Z=1.5"), "nuclear charge"),
    ("a.inp", ORCA.removesuffix("*\n"), "not closed"),
    ("a.inp", "* xyzfile 0 1 ../a.xyz\n", "outside"),
    ("a.nw", NWCHEM + NWCHEM, "several structures"),
    ("a.nw", NWCHEM.replace("end", "symmetry c2v\nend"), "symmetry"),
    ("a.nw", NWCHEM + "scf\ntriplet\nend\ndft\nmult 1\nend\n", "3 by line 6 but 1 by line 9"),
    ("coord", COORD.replace("$end", "$periodic 3\n$end"), "periodic"),
    ("coord", COORD.replace("$coord", "$coord frac"), "periodic"),
    ("coord", COORD.replace("$coord", "$coord nm"), "neither angs nor bohr"),
    ("coord", COORD.replace("$end", "$eht charge=one"), "whole number"),
    ("coord", COORD.replace("$end", "$eht mult=3"), "neither charge"),
    ("coord", COORD.replace("$end", "$eht charge=0\n$chrg 1"), "charge is given as"),
    ("coord", COORD + COORD, "several structures"),
    ("a.sdf", WATER + WATER, "several structures"),
    ("a.sdf", WATER + "\n" + WATER.removesuffix("$$$$\n"), "several structures"),
    ("a.sdf", WATER.replace("  3  2  0", "  2  0  0"), "more atoms than"),
    ("a.sdf", WATER.replace("M  END", "M  CHG  2   1  -1\nM  END"), "number of entries"),
    ("a.sdf", WATER.replace("M  END\n", "M  CHG  1   1   2\nM  END\n> <charge>\n0\n\n"), "2 by the formal.* but 0"),
    ("a.sdf", molfile(Atoms("CO", [[0, 0, 0], [1.5, 0, 0]]), header="2D"), "2D drawing"),
    ("a.sdf", molfile(Atoms("CO", [[0, 0, 0], [1.4, 0, 0]]), bonds=[(1, 2, 1)]), "4 more hydrogen atoms"),
    ("a.pdb", f"MODEL 1\n{pdb_row()}ENDMDL\nMODEL 2\n{pdb_row()}ENDMDL\n", "several structures"),
    ("a.pdb", pdb_row(place="A") + pdb_row(place="B", z=1), "alternative locations"),
    ("a.pdb", pdb_row() + "END\n" + pdb_row(z=1), "several structures"),
    ("a.pdb", pdb_row(name=" CA ", element=""), "may not be Ca"),
    ("a.pdb", "CRYST1    5.000    5.000    5.000  90.00  90.00  90.00\n" + pdb_row(), "periodic"),
    ("geometry.in", "atom 0 0 0 He\nempty 0 0 3 He\n", "'empty'"),
    ("a.xsf", "# charge 2\nATOMS\n12 0 0 0\n", "speaks of 'charge'"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSED, ids=[f"{name} {cause}" for name, _, cause in REFUSED])
def test_what_cannot_be_honoured_is_refused(name, text, cause, tmp_path):
    with pytest.raises(InputError, match=f"/{name}[,:].*{cause}"):
        read(tmp_path, name, text)


@pytest.mark.parametrize(("name", "text", "state", "warning"), [
    ("a.gjf", GAUSSIAN.replace("hf", "hf scrf=(solvent=water)"), (0, 1), "'scrf' is not applied"),
    ("a.gjf", GAUSSIAN + "--Link1--\n# geom=allcheck\n\n", (0, 1), None),
    ("a.in", QCHEM + "$external_charges\n0 0 3 1\n$end\n", (0, 1), "external_charges"),
    ("a.inp", ORCA.replace("HF", "HF CPCM(water)"), (0, 1), "'cpcm' is not applied"),
    ("a.nw", NWCHEM + "mcscf\nactive 2\nactelec 2\nmultiplicity 3\nend\n", (0, 3), None),
    ("a.nw", NWCHEM + "mcscf\nstate 3B1u\nend\n", (0, 3), None),
    ("coord", COORD, (0, 1), "taken as neutral"),
    ("coord", COORD.replace("$end", "$chrg 0\n$cosmo\n epsilon=80"), (0, 1), "'$cosmo' is not applied"),
    ("a.sdf", WATER, (0, 1), None),
    ("a.sdf", molfile(molecule("OH"), bonds=[(1, 2, 1)]).replace("O   0  0", "O   0  5"), (-1, 1), None),
    ("a.sdf", molfile(molecule("OH"), bonds=[(1, 2, 1)]).replace("O   0  0", "O   0  4"), (0, 2), None),
    ("a.sdf", molfile(molecule("O2"), "M  RAD  2   1   2   2   2\n", [(1, 2, 1)]), (0, 3), "2 radical centres"),
    ("a.sdf", WATER.replace("M  END\n", "M  END\n> <multiplicity>\n3\n\n"), (0, 3), None),
    ("a.sdf", molfile(molecule("C2H2"), bonds=[(1, 2, 2), (2, 3, 1), (1, 4, 1)]), (0, 1), "2 more"),
    ("a.pdb", "\ufeff" + pdb_row(charge="1-") + pdb_row(" H  ", z=1, element=" H"), (-1, 1), None),
    ("geometry.in", "atom 0 0 0 Fe\ninitial_charge 3\ninitial_moment 5\n", (3, 6), None),
])  # fmt: skip
def test_states_and_their_warnings(name, text, state, warning, tmp_path):
    geometry = read(tmp_path, name, text)
    assert (geometry.species.charge, geometry.species.multiplicity) == state
    assert [warning in each for each in geometry.warnings] == ([True] if warning else [])


def test_orca_takes_its_atoms_from_an_xyz_file_that_agrees(tmp_path):
    (tmp_path / "my h2.xyz").write_text(f"2\n\n{H2}")
    cation = read(tmp_path, "a.inp", '* xyzfile 1 2 "my h2.xyz"\n').species
    assert (cation.formula, cation.charge, cation.multiplicity) == ("H2", 1, 2)
    (tmp_path / "my h2.xyz").write_text(f"2\n0 1\n{H2}")
    with pytest.raises(InputError, match="0 by the title's numbers but 1 by line 1"):
        read_geometry(tmp_path / "a.inp")


def test_turbomoles_control_file_states_the_occupations(tmp_path):
    alpha = "$alpha shells\n a1g 1-3 ( 1 )\n a2u 1,2 ( 1 )\n e1g 1 ( 1 )\n e1u 1 ( 1 )\n"
    beta = "$beta shells\n a1g 1-3 ( 1 )\n a2u 1-2 ( 1 )\n e1u 1 ( 1 )\n"
    (tmp_path / "control").write_text(f"$coord file=coord\n{alpha}{beta}$end\n")
    oxygen = read(tmp_path, "coord", "$coord\n0 0 0 o\n0 0 2.3 o\n$end\n")
    assert (oxygen.species.charge, oxygen.species.multiplicity, oxygen.warnings) == (0, 3, [])


def test_turbomoles_ghost_atoms_do_not_pass_for_a_cation(tmp_path):
    atoms = "$atoms\nhe 1 \\\n   basis =he def2-SVP\nne 2 \\\n   basis =ne def2-SVP \\\n   charge=0.00000\n"
    (tmp_path / "control").write_text(f"{atoms}$closed shells\n a 1 ( 2 )\n$end\n")
    with pytest.raises(InputError, match=r"control beside it, .*ghost"):
        read(tmp_path, "coord", "$coord\n0 0 0 he\n0 0 6 ne\n$end\n")


def test_turbomoles_point_charges_give_a_warning(tmp_path):
    (tmp_path / "control").write_text("$closed shells\n a 1 ( 2 )\n$point_charges file=pc\n$end\n")
    (warning,) = read(tmp_path, "coord", COORD).warnings
    assert "'$point_charges' is not applied" in warning


@pytest.mark.parametrize("name", ["a.xyz", "a.traj", "a.json", "geometry.in", "a.gjf"])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_ases_own_files_keep_their_charge_and_spin(name, tmp_path):
    atoms = molecule("O2")
    atoms.set_initial_charges([1, 1])
    ase.io.write(tmp_path / name, atoms)
    geometry = read_geometry(tmp_path / name)
    assert (geometry.species.charge, geometry.species.multiplicity, geometry.warnings) == (2, 3, [])


@pytest.mark.parametrize("name", ["a.xyz", "a.traj"])
def test_ases_info_is_read_as_a_title_is(name, tmp_path):
    atoms = Atoms("Fe", info={"charge": 2, "multiplicity": 5, "spin": 4})
    ase.io.write(tmp_path / name, atoms)
    species = read_geometry(tmp_path / name).species
    assert (species.charge, species.multiplicity) == (2, 5)
    del atoms.info["multiplicity"]
    ase.io.write(tmp_path / name, atoms)
    with pytest.raises(InputError, match="speaks of spin"):
        read_geometry(tmp_path / name)


@pytest.mark.parametrize("name", ["a.xyz", "a.traj", "a.json", "a.pdb", "a.xsf", "a.cif"])
def test_several_structures_written_by_ase_are_refused_and_a_cell_is_never_dropped(name, tmp_path):
    ase.io.write(tmp_path / name, [molecule("H2O"), molecule("H2O")])
    with pytest.raises(InputError, match="several structures"):
        read_geometry(tmp_path / name)
    ase.io.write(tmp_path / name, molecule("H2O", cell=[5, 5, 5], pbc=True))
    if name in ("a.xyz", "a.cif"):
        assert read_geometry(tmp_path / name).species.cell
    else:
        with pytest.raises(InputError, match="periodic"):
            read_geometry(tmp_path / name)


@pytest.mark.parametrize("name", ["coord", "a.gjf", "a.pdb", "a.gen", "a.nwi", "a.xsf", "a.cif"])
def test_positions_are_ases_to_the_last_digit_so_that_stored_keys_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # ASE makes a folder for NWChem
    ase.io.write(name, molecule("CH3CH2OH"))
    atoms = ase.io.read(name)
    assert read_geometry(name, "a").species == Species.from_angstrom("a", atoms.symbols, atoms.positions)


def gaussian_step(length):
    rule = " " + "-" * 69 + "\n"
    rows = "".join(f" {n:6} {1:10} {0:11} {0:15.6f} {0:11.6f} {z:11.6f}\n" for n, z in ((1, 0), (2, length)))
    return f" Input orientation:\n{rule} Center\n Number\n{rule}{rows}{rule} SCF Done:  E(UHF) =  -0.5 A.U.\n"


def test_an_output_gives_its_charge_and_spin_and_must_hold_one_structure(tmp_path):
    output = " Entering Gaussian System\n Charge =  1 Multiplicity = 2\n" + gaussian_step(1.0)
    species = read(tmp_path, "a.log", output + gaussian_step(1.0)).species
    assert (species.formula, species.charge, species.multiplicity) == ("H2", 1, 2)
    with pytest.raises(InputError, match="several structures"):
        read(tmp_path, "a.log", output + gaussian_step(1.1))
    with pytest.raises(InputError, match="does not show the charge"):
        read(tmp_path, "a.log", output.replace("Charge", ""))


ORCA_OUTPUT = """ * O   R   C   A *
Number of atoms ... 2
CARTESIAN COORDINATES (ANGSTROEM)
---------------------------------
  H      0.000000    0.000000    0.000000
  H      0.000000    0.000000    1.000000

 Total Charge           Charge          ....    1
 Multiplicity           Mult            ....    2
FINAL SINGLE POINT ENERGY  -0.5
 ****ORCA TERMINATED NORMALLY****
"""
NWCHEM_OUTPUT = """ Northwest Computational Chemistry Package
                             Geometry "geometry" -> ""
                             -------------------------

 Output coordinates in angstroms (scale by  1.889725989 to convert to a.u.)

  No.       Tag          Charge          X              Y              Z
 ---- ---------------- ---------- -------------- -------------- --------------
    1 H                    1.0000     0.00000000     0.00000000     0.00000000
    2 H                    1.0000     0.00000000     0.00000000     1.00000000

                                 NWChem DFT Module
          Charge           :     1
          Spin multiplicity:     2
         Total DFT energy =       -0.500000000000
"""
GAMESS_OUTPUT = """ GAMESS
 ATOM      ATOMIC                      COORDINATES (BOHR)
           CHARGE         X                   Y                   Z
 H           1.0     0.0000000000        0.0000000000        0.0000000000
 H           1.0     0.0000000000        0.0000000000        1.8897261246

 CHARGE OF MOLECULE                           =    1
 SPIN MULTIPLICITY                            =    2
"""


@pytest.mark.parametrize("text", [ORCA_OUTPUT, NWCHEM_OUTPUT, GAMESS_OUTPUT], ids=["ORCA", "NWChem", "GAMESS"])
def test_the_outputs_of_other_programs(text, tmp_path):
    species = read(tmp_path, "a.out", text).species
    assert (species.formula, species.charge, species.multiplicity) == ("H2", 1, 2)
    assert species.distances()[0, 1] * BOHR == pytest.approx(1)


def test_a_pickle_is_never_loaded(tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    for name in ("a.pckl", "a.traj", "a.py", "a.db"):
        with pytest.raises(InputError, match="cannot read"):
            read(tmp_path, name, b"PickleTrajectory" + pickle.dumps(Touches()))
    assert not (tmp_path / "touched").exists()
