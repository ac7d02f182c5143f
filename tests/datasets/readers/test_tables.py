"""Users' own files, as they are really saved."""

import random

import numpy as np
import openpyxl
import pytest

from xcforge.datasets import InputError, Reaction, load_database
from xcforge.datasets.readers import sheets as sheets_module
from xcforge.datasets.units import KCAL_PER_HARTREE

HYDROXIDE = "2\n-1 1\nO 0.0 0.0 -0.1\nH 0.0 0.0 0.875\n"
GEOMETRIES = {
    "H": "1\n0 2\nH 0 0 0\n",
    "H2": "2\n0 1\nH 0 0 0\nH 0 0 0.74\n",
    "O": "1\n0 3\nO 0 0 0\n",
    "OH-": HYDROXIDE,
}
TABLE = "name,dataset,equation,reference (kcal/mol)\nr1,A,H2 -> 2 H,109.49\nr2,B,O + 0.5 H2 -> OH-,-94.5\n"
EXPECTED = [("r1", "A", {"H2": -1, "H": 2}, 109.49), ("r2", "B", {"O": -1, "H2": -0.5, "OH-": 1}, -94.5)]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "db" / "geometries").mkdir(parents=True)
    for name, text in GEOMETRIES.items():
        (tmp_path / "db" / "geometries" / f"{name}.xyz").write_text(text)
    return tmp_path / "db"


def load(folder, table, unit=None, name="table.csv"):
    (folder / name).write_bytes(table if isinstance(table, bytes) else table.encode())
    return load_database(folder, unit)


def rows(database):
    assert database.problems == []
    return [
        (r.name, r.dataset, {s: n for n, s in r.parts}, round(r.reference * KCAL_PER_HARTREE, 6))
        for r in database.reactions
    ]


def resaved(text, seed):
    """The text as some program might save it."""
    choose = random.Random(seed).choice
    text = text.replace(" -0", choose([" -0", " \u22120"])).replace(",-", choose([",-", ",\u2212"]))
    text = choose(["", "\n"]) + text + choose(["", "\n\n", " \n"])
    text = text.replace("\n", choose(["\n", "\r\n", "\r", " \n"]))
    return text.encode(choose(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]))


@pytest.mark.parametrize("table", [
    TABLE,
    TABLE.replace(",", ";").replace(".", ","),
    TABLE.replace(",", "\t"),
    TABLE.replace("109.49", "1.0949D+02").replace("0.5", "1/2"),
    TABLE.replace("name,dataset,equation,reference", "NAME, Dataset, Reaction, Reference Energy"),
    "My reactions, 2024 edition,,\n,,,\n" + TABLE.replace("\nr2", "\n,,,\n# a remark\nr2"),
    "Energies in kcal/mol\n" + TABLE.replace(" (kcal/mol)", ""),
    'Reaction,Dataset,Reference,Unit,Stoichiometry\n'
    'r1,A,458.10616,kJ/mol,"-1,H2,2,H"\nr2,B,-94.5,kcal/mol,-1,O,-0.5,H2,1,OH-\n',
    "name,dataset,ref_kcal_mol,coef1,species1,coef2,species2,coef3,species3\n"
    "r1,A,109.49,-1,H2,2,H,,\nr2,B,-94.5,-1,O,-.5,H2,1,OH-\n",
])  # fmt: skip
def test_spellings_of_one_table(table, folder):
    for seed in range(12):
        assert rows(load(folder, resaved(table, seed))) == EXPECTED


def test_a_workbook(folder):
    workbook = openpyxl.Workbook()
    for row in (["Title"], [], ["Name", "Dataset", "Equation", "Reference / eV"], ["r", "A", "H2 -> 2 H", 4.748]):
        workbook.active.append(row)
    workbook.save(folder / "table.xlsx")
    assert rows(load_database(folder))[0][3] == pytest.approx(4.748 * 23.060548)


def test_rows_without_a_header_need_a_unit_unless_they_are_accdbs(folder):
    table = "A_1,-1,H2,2,H,0.17\n"
    with pytest.raises(InputError, match="unit of the reference energies is not stated"):
        load(folder, table)
    assert load(folder, table, "eV").reactions[0].reference == pytest.approx(0.17 / 27.211386)
    assert load(folder, table, name="DatasetEval.csv").reactions == [Reaction("A_1", "A", ((-1, "H2"), (2, "H")), 0.17)]


@pytest.mark.parametrize(("table", "unit", "cause"), [
    (TABLE, "eV", "both eV and kcal/mol"), (TABLE, "erg", "not a known unit"), ("", None, "no reactions"),
    (TABLE.replace("r1", "r\xe9").encode("cp1252"), None, "line 2.*UTF-8"), (TABLE.replace("r1", '"r1'), None, "quote"),
    (TABLE.replace("dataset", "energy"), None, "both the reference"),
])  # fmt: skip
def test_a_table_that_cannot_be_read_is_refused(table, unit, cause, folder):
    with pytest.raises(InputError, match=cause):
        load(folder, table, unit)


def test_all_problems_come_in_one_pass(folder, tmp_path):
    (tmp_path / "outside.xyz").write_text(GEOMETRIES["H"])
    (folder / "link.xyz").symlink_to(tmp_path / "outside.xyz")
    (folder / "O.xyz").write_text(GEOMETRIES["O"])
    (folder / "bad.xyz").write_text("1\n0 1\nH 0 0 0\n")
    faults = {
        "r1,A,H2 -> H + H,1": "2 reactions are named r1",
        "b,A,H2 -> H,1": "do not balance: H -1",
        "c,A,H -> none,1": "no geometry file for none",
        "d,A,H -> ../outside,1": "no geometry file for ../outside",
        f"e,A,H -> {tmp_path}/outside.xyz,1": f"no geometry file for {tmp_path}",
        "f,A,H -> link,1": "leads out of",
        "g,A,H -> bad,1": "cannot have multiplicity 1",
        "h,A,H2 -> 2 H,": "line 11: h has no reference",
        'i,A,H2 -> 2 H,"1,234"': "thousands separator",
        "j,A,H2 -> 2 H,109,49": "more cells than the header",
        "k,A,H2 2 H,1": "neither like",
        "l,A,H2 -> 2 H,inf": "not a number",
    }
    messages = [problem.message for problem in load(folder, TABLE + "\n".join(faults)).problems]
    for cause in (*faults.values(), "several files could be O"):
        assert sum(cause in message for message in messages) == 1, cause


def test_a_bare_proton_may_be_left_out_and_another_letter_case_is_announced(folder):
    database = load(folder, "equation,reference (eV)\noh- -> O,1\nH2 -> H,1\nOH- + H2 -> O + 3 H,1\n")
    assert "letter case" in database.warnings[0].message
    assert [problem.reaction for problem in database.problems] == ["row_2", "row_3"]
    (folder / "O2-.xyz").write_text("1\n-2 1\nO 0 0 0\n")
    assert load(folder, "equation,reference (eV)\nOH- -> O2-,1\n").problems == []


def test_too_many_rows_are_refused(folder, monkeypatch):
    monkeypatch.setattr(sheets_module, "_MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit"):
        load(folder, TABLE)


@pytest.mark.parametrize("seed", range(4))
def test_mangled_files_never_crash_the_readers(seed, folder):
    generator, outcomes = random.Random(seed), set()

    def mangled(text):
        pieces = list(text)
        for _ in range(generator.randint(1, 4)):
            pieces[generator.randrange(len(pieces))] = generator.choice(
                [*'\n\0,;"-/.=#@ e9\u0663', "", "->", "1e999", "9" * 5000]
            )
        return "".join(pieces)

    for _ in range(150):
        (folder / "geometries" / "OH-.xyz").write_text(mangled(HYDROXIDE), encoding="utf-8")
        try:
            database = load(folder, mangled(TABLE))
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert np.isfinite([reaction.reference for reaction in database.reactions]).all()
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("other", ["\u00c9TAT", "\u00e9tat.", "e\u0301tat"])
def test_two_spellings_of_a_dataset_are_a_problem(other, tmp_path):
    (tmp_path / "H.xyz").write_text("1\n0 2\nH 0 0 0\n")
    rows = ["name,dataset,stoichiometry,reference (hartree)", 'a,\u00e9tat,"1,H",-0.5', f'b,{other},"2,H",-1']
    (tmp_path / "table.csv").write_text("\n".join(rows), encoding="utf-8")
    assert [problem.reaction for problem in load_database(tmp_path).problems] == ["b"]
