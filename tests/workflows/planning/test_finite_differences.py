"""Dipoles, polarisabilities and frequencies, against PySCF's analytic ones and against Q-Chem's."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from ase.data import atomic_masses_common
from pyscf import gto, scf
from pyscf.hessian import thermo
from pyscf.scf import cphf

from xcforge.datasets import InputError, Reaction, Record, Species, load_database
from xcforge.datasets.analysis import twins
from xcforge.workflows import assess_functionals, compute_energy
from xcforge.workflows.planning.finite_differences import Dipole
from xcforge.workflows.planning.observable_kinds import observable_of

# Along no axis, and at its Hartree-Fock minimum in 6-31G.
LIH = "Li 0.1 0 0\nH 0.1 0.984 1.312\n"
TABLE = """\
name,quantity,equation,axis,reference,unit
length,dipole,LiH,,5.88,D
along_y,dipole,LiH,y,-3.5,D
mean,polarisability,LiH,,4.0,A^3
zz,polarisability,LiH,z,26,a.u.
stretch,frequency,LiH,,1405,cm-1
bond,bond length,LiH,,1.63,angstrom
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "LiH.xyz").write_text(f"2\n0 1\n{LIH}")
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path


def analytic_polarisability(solved):
    orbitals = solved.mo_coeff
    occupied = orbitals[:, solved.mo_occ > 0]
    perturbation = orbitals.T @ solved.mol.intor("int1e_r") @ occupied
    response = solved.gen_response(hermi=1)

    def potential(change):
        density = 2 * orbitals @ change.reshape(-1, *perturbation.shape[1:]) @ occupied.T
        return orbitals.T @ response(density + density.transpose(0, 2, 1)) @ occupied

    change, _ = cphf.solve(potential, solved.mo_energy, solved.mo_occ, perturbation, np.zeros_like(perturbation))
    return -4 * np.einsum("xpi,ypi->xy", perturbation, change)


def test_a_table_of_properties_gives_the_analytic_values_of_stock_pyscf(folder, in_process, monkeypatch):
    monkeypatch.setattr("xcforge.workflows.reports.result_files.write_study_page", lambda *_: None)
    result = assess_functionals(folder, ["HF"], "6-31G", grids=["20,50"], exact_integrals=True, out=folder / "out")
    with (folder / "out" / "assessment.csv").open(encoding="utf-8-sig") as file:
        rows = {row["reaction"]: row for row in csv.DictReader(file)}
    values = {name: float(row["HF"]) for name, row in rows.items()}
    solved = scf.RHF(gto.M(atom=LIH, basis="6-31G", verbose=0)).run(conv_tol=1e-12)
    dipole = solved.dip_moment(verbose=0)
    polarisability = analytic_polarisability(solved) * 0.529177**3
    modes = thermo.harmonic_analysis(solved.mol, solved.Hessian().kernel(), mass=atomic_masses_common[[3, 1]])
    assert (values["length"], values["along_y"]) == pytest.approx((np.linalg.norm(dipole), dipole[1]), abs=1e-4)
    assert (values["mean"], values["zz"]) == pytest.approx((polarisability.trace() / 3, polarisability[2, 2]), rel=1e-3)
    assert values["stretch"] == pytest.approx(modes["freq_wavenumber"][-1], abs=0.2)
    assert values["bond"] == pytest.approx(1.640, abs=2e-3)
    assert [float(row["reference"]) for row in rows.values()] == pytest.approx(
        [5.88, -3.5, 4, 3.85280, 1405, 1.63], 1e-5
    )
    assert [row["unit"] for row in result["datasets"].values()] == ["debye", "angstrom^3", "1/cm", "angstrom"]
    assert [text for text in result["warnings"] if "several quantities" not in text] + result["flagged"] == []


def test_the_slopes_are_the_derivatives_by_each_energy(folder):
    database = load_database(folder)
    generator = np.random.default_rng(0)
    for reaction in database.reactions[:5]:
        observable = observable_of(reaction, database.species)
        energies = generator.normal(scale=1e-4, size=len(reaction.parts))

        def value(energies, observable=observable):
            return observable.value([Record(energy=energy) for energy in energies])

        differences = [
            (value(energies + step) - value(energies - step)) / 2e-9 for step in 1e-9 * np.eye(len(energies))
        ]
        assert observable.slopes([Record(energy=energy) for energy in energies]) == pytest.approx(differences, rel=1e-6)


def test_points_in_different_states_warn(folder):
    database = load_database(folder)
    dipole, polarisability, frequency = (observable_of(database.reactions[at], database.species) for at in (1, 3, 4))

    def in_fields(observable, jump=0.0, spin=0.0):
        """A molecule with a dipole and a polarisability, whose first single point lies off by `jump`."""
        records = []
        for species in observable.species:
            field = np.array(species.field or (0, 0, 0))
            record = Record(energy=-field.sum() - 10 * field @ field, spin_squared=0.0)
            records.append(record.with_properties(dipole=(1 + 20 * field).tolist()))
        return [replace(records[0], energy=records[0].energy + jump, spin_squared=spin), *records[1:]]

    for observable in (dipole, polarisability):
        assert observable.warnings(in_fields(observable)) == []
        assert "not in one state" in observable.warnings(in_fields(observable, jump=5e-5))[0]
    assert "<S^2> goes from 0.000 to 0.300" in frequency.warnings(in_fields(frequency, spin=0.3))[0]
    assert "may not be in one state" in frequency.warnings(in_fields(frequency, jump=1e-4))[0]


def test_a_field_that_pulls_an_electron_off_warns(tmp_path):
    (tmp_path / "Li.xyz").write_text("1\n0 2\nLi 3 0 0\n")

    def run(field):
        return compute_energy(tmp_path / "Li.xyz", "HF", "6-31+G", grid="40,110", field=field, workers=1)

    assert run((0.004, 0, 0))["warnings"] == []
    strong = run("x=0.03")
    assert (strong["field"], "electrons off" in strong["warnings"][0]) == ([0.03, 0, 0], True)


def test_the_flag_and_the_title_give_one_energy_and_may_not_disagree(folder, project):
    (folder / "in_field.xyz").write_text(f"2\nfield=0,0.001,0\n{LIH}")
    flags = ("--xc", "HF", "--basis", "STO-3G", "--grid", "20,50", "--workers", 1)
    by_flag = project.call_json("energy", folder / "LiH.xyz", *flags, "--field", "0,0.001,0")
    by_title = project.call_json("energy", folder / "in_field.xyz", *flags)
    assert by_flag["energy"] == pytest.approx(by_title["energy"], abs=1e-10)
    assert "Electric field: 0, 0.001, 0 atomic units" in by_flag["description"]
    with pytest.raises(InputError, match="states the field"):
        compute_energy(folder / "in_field.xyz", "HF", "STO-3G", field="z=0.001")
    with pytest.raises(InputError, match="optimised in an electric field"):
        assess_functionals(folder / "in_field.xyz", ["HF"], "STO-3G", optimise=True)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("dipole,LiH -> far,,1,D", "name of one molecule"),
        ("dipole,LiH,,-1,D", "cannot be negative"),
        ("frequency,2 LiH -> far + far,,1,cm-1", "not equal and opposite"),
        ("frequency,LiH -> far,,1,cm-1", "needs a diatomic, or"),
        ("bond length,LiH,,160,A", "not between"),
    ],
)
def test_a_row_that_does_not_suit_its_quantity_is_a_problem(folder, row, message):
    (folder / "far.xyz").write_text(f"2\n0 1\n{LIH.replace('1.312', '1.4')}")
    (folder / "table.csv").write_text(f"{TABLE}bad,{row}\n")
    (problem,) = load_database(folder).problems
    assert (problem.reaction, message in problem.message) == ("bad", True)


def test_reactions_in_different_fields_are_no_twins():
    along_z = Species.from_angstrom("", ["H", "F"], [[0, 0, 0], [0, 0, 0.9]])
    along_x = Species.from_angstrom("", ["F", "H"], [[1.9, 0, 0], [1, 0, 0]])
    species = {
        "free": along_z,
        "with": replace(along_z, field=(0, 0, 0.01)),
        "turned": replace(along_x, field=(0.01, 0, 0)),
        "against": replace(along_z, field=(0, 0, -0.01)),
        "across": replace(along_z, field=(0.01, 0, 0)),
        "stronger": replace(along_z, field=(0, 0, 0.02)),
    }
    _, first, *others = (Reaction(name, "", ((1, name), (-1, "free")), 0.0) for name in species)
    assert [twin.name for _, twin in twins([first], others, species)] == ["turned"]


def test_properties_are_fitted_and_keep_out_of_the_unweighted_rmsds(project):
    plain = project.run()["selected"]
    table = project.read("db/reactions.csv").replace("(kcal/mol)", "(kcal/mol),unit")
    (project.folder / "db" / "reactions.csv").write_text(f"{table}mu,dipoles,train,LiH,5.0,debye\n")
    project.append("[datasets.dipoles]\nweight = 1e-12")
    unfitted = project.run()
    assert unfitted["selected"]["rmsds"]["TC,Train"] == pytest.approx(plain["rmsds"]["TC,Train"], rel=1e-4)
    project.edit("weight = 1e-12", "weight = 1e6")
    project.append("nu,stretches,test,H2,4401,cm-1", "db/reactions.csv")
    project.append("[datasets.stretches]\nweight = 1.0")
    result = project.run()
    assert "The weight 1 of stretches multiplies squared errors in 1/cm" in result["warnings"][-1]
    fitted = result["datasets"]["dipoles"]
    assert fitted["unit"] == "debye"
    assert fitted["predicted_rmsd"] < 0.01 < 0.3 < unfitted["datasets"]["dipoles"]["rmsd"]


@pytest.mark.parametrize("guess", ["B97-1", "PBE"])  # a sum of our terms, and another form
def test_a_design_warns_of_the_states_of_its_guess(guess, project, monkeypatch):
    monkeypatch.setattr(Dipole, "relative_agreement", 0.0)
    monkeypatch.setattr(Dipole, "absolute_agreement", 0.0)
    table = project.read("db/reactions.csv").replace("(kcal/mol)", "(kcal/mol),unit")
    (project.folder / "db" / "reactions.csv").write_text(f"{table}mu,dipoles,train,LiH,5.0,debye\n")
    project.study.write_text(
        f'[data]\ndatabase = "db"\n[level]\nbasis = "6-31G"\ngrid = [30, 50]\n[search]\nsizes = 2\n'
        f'[guess]\nfunctional = "{guess}"\nsemilocal = "replace"\n[resampling]\nresamples = 0\n'
    )
    (warning,) = [text for text in project.run()["warnings"] if "not in one state" in text]
    assert warning.startswith(f"mu with {guess}:")
