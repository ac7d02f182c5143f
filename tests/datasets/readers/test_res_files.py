"""Databases in the layout of GMTKN55's authors."""

import random
import shutil
import subprocess

import pytest

from xcforge.datasets import InputError, load_database
from xcforge.datasets.load import is_structures
from xcforge.datasets.readers.res_files import _expand_braces
from xcforge.datasets.sources import interaction_group
from xcforge.datasets.sources.gmtkn55 import _DATATYPES
from xcforge.datasets.units import KCAL_PER_HARTREE

PREAMBLE = 'if [ "$TMER" == "" ]\nthen\n  tmer=tmer2++\nelse\n  tmer=$TMER\nfi\nf=$1\nw=$2\n\n'
FILES = {
    "n/struc.xyz": "1\n\nN 0 0 0\n",
    "n/.UHF": "3\n",
    "n+/coord": "$coord\n0 0 0 n\n$eht charge=1 unpaired=2\n$end\n",
    "n2/struc.xyz": "2\n\nN 0 0 0\nN 0 0 1.1\n",
    "n2/coord": "$coord\n0 0 0 n\n0 0 2.08 n\n$end\n",
    "n2/PBE/orca.out": "",
    "n2+_1.0/struc.xyz": "2\n\nN 0 0 0\nN 0 0 1.1\n",
    "n2+_1.0/.CHRG": "+1\n",
    "n2+_1.0/.UHF": "1\n",
}
ATOMISATION = [(-1, "SET/n2"), (2, "SET/n")]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def load(root, lines):
    write(root / "SET", FILES | {".res": PREAMBLE + lines})
    return load_database(root)


def rows(database):
    return [(r.name, list(r.parts), round(r.reference * KCAL_PER_HARTREE, 6)) for r in database.reactions]


@pytest.mark.parametrize("line", [
    "$tmer n2/$f n/$f x -1 2 $w 228.5",
    "$tmer {n2,n}/$f  x -1 2 $w 228.5 0 1.0",
    "$tmer n{2,}/$f x -1 2 $w 228.5 0 1 N2 ground state",
    "tmer2++\tn2/$f\tn/$f\t\tx\t-1\t2\t$w\t228.5\t# W4 | it's 1.5 $",
    "#$tmer n2/$f n/$f x -1 2 $w 0\n  $tmer n2/$f n/$f x -1 2 $w 228.5 #W2-F12\r\n## the end",
    '"${tmer}" {n2,../SET/n}/${f}/ \\\n x -1 +2.0 "$w" 228.5',
])  # fmt: skip
def test_spellings_of_one_reaction(line, tmp_path):
    database = load(tmp_path, line)
    assert (rows(database), database.problems, database.warnings) == ([("SET_1", ATOMISATION, 228.5)], [], [])


def test_species_take_their_state_from_the_hidden_files_and_from_coord(tmp_path):
    lines = "$tmer n{,+,2+_1.0}/$f x 1 1 -1 $w 200\n$tmer n2/$f x -1 $w 1\n"
    states = {name: (s.charge, s.multiplicity) for name, s in load(tmp_path, lines).species.items()}
    assert states == {"SET/n": (0, 4), "SET/n+": (1, 3), "SET/n2+_1.0": (1, 2), "SET/n2": (0, 1)}
    write(tmp_path, {"SET/n/coord": "$coord\n0 0 0 n\n$eht charge=0 unpaired=1\n$end\n"})
    (problem,) = load_database(tmp_path).problems
    assert (problem.species, "2 by $eht in coord but 4 by the file .UHF" in problem.message) == ("SET/n", True)


def test_an_energy_that_is_kept_in_a_variable_is_subtracted_as_in_rse43(tmp_path):
    kept = "d0=$( $tmer   n{,+}/$f    x -1  1    $w $d0 | awk '{ print $6; }' )\n"
    database = load(tmp_path, kept + "$tmer n2{,+_1.0}/$f x -1 1 $w $d0  24.0\n")
    parts = [(-1, "SET/n2"), (1, "SET/n2+_1.0"), (1, "SET/n"), (-1, "SET/n+")]
    assert (rows(database), database.problems, database.warnings) == ([("SET_1", parts, 24.0)], [], [])


@pytest.mark.parametrize(("line", "cause"), [
    ("$tmer n{2,}/$f x -1 $w 1", "2 species but 1 coefficients"),
    ("$tmer n{2,}/$f x -1 2 0 228.5", "expected $w"),
    ("$tmer n{2,}/$f x -1 2 $w", "no reference"),
    ("$tmer n{2,}/$f x -1 2 $w 228,5", "decimal point"),
    ("$tmer n{2,}/$f x -1 2 $w $other 1", "$other"),
    ("$tmer n{2,}/$f x -1 2 $w 1; $tmer n/$f x 1 $w 2", "needs a shell"),
    ("$tmer n{2,}/$f x -1 2 $w $(touch {root}/touched)", "needs a shell"),
    ("$tmer `touch${{IFS}}{root}/touched`/$f x 1 $w 1", "needs a shell"),
    ("for i in n n2; do $tmer $i/$f x 1 $w 1; done", "needs a shell"),
    ("cd ../OTHER", "needs a shell"),
    ("if [ -d n ]; then\n$tmer n/$f x 1 $w 1\nfi", "depends on an if"),
    ("$tmer " + "{1..99}" * 3 + "/$f x 1 $w 1", "limit"),
    ("$tmer none/$f x 1 $w 1", "no geometry file for SET/none"),
    ("$tmer ../../outside/$f x 1 $w 1", "leads out of"),
    ("$tmer link/$f x 1 $w 1", "leads out of"),
    ("$tmer n{2,}/$f x -1 1 $w 1", "do not balance"),
])  # fmt: skip
def test_a_faulty_line_is_a_problem_and_nothing_is_run(line, cause, tmp_path):
    root = tmp_path / "database"
    write(tmp_path, {"outside/struc.xyz": "1\n\nHe 0 0 0\n", "database/SET/.res": ""})
    (root / "SET/link").symlink_to(tmp_path / "outside")
    good = "$tmer n{2,}/$f x -1 2 $w 228.5"
    database = load(root, f"{line.replace('{root}', str(tmp_path))}\ntouch {tmp_path}/touched\n{good}")
    assert [cause in problem.message for problem in database.problems] == [True]
    assert ["passed over" in warning.message for warning in database.warnings] == [True]
    assert rows(database)[-1][1:] == (ATOMISATION, 228.5)
    assert not (tmp_path / "touched").exists()


def test_braces_expand_as_in_bash():
    if not shutil.which("bash"):
        pytest.skip("bash is not installed")
    generator = random.Random(0)

    def piece():
        names = generator.choices(["", "a", "2+", "_ts", "g+x-", "1.25"], k=generator.randint(2, 4))
        span = f"{{{generator.randint(1, 12)}..{generator.randint(1, 12)}}}"
        return generator.choice(["h2o", "-", "{" + ",".join(names) + "}", span])

    words = ["".join(piece() for _ in range(generator.randint(1, 2))) + "/f" for _ in range(200)]
    printed = subprocess.check_output(["bash", "-c", "\n".join(f"echo {word}" for word in words)], text=True)
    assert [_expand_braces(word) for word in words] == [line.split() for line in printed.splitlines()]


def test_mangled_res_files_never_crash_the_reader(tmp_path):
    generator = random.Random(0)
    load(tmp_path, "$tmer n/$f x 1 $w 1")
    outcomes = set()
    for _ in range(200):
        pieces = list("$tmer {n2,n}/$f x -1 2 $w 228.5 # remark\n")
        for _ in range(generator.randint(1, 3)):
            noise = [*"\n\0{},/$#x \\.-", "", "..", "9" * 5000]
            pieces[generator.randrange(len(pieces))] = generator.choice(noise)
        (tmp_path / "SET/.res").write_text("".join(pieces))
        try:
            outcomes.add("problems" if load_database(tmp_path).problems else "read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "problems", "refused"}


def test_the_55_sets_are_gmtkn55_with_its_categories(tmp_path):
    for name in _DATATYPES.keys() - {"BH76RC"}:
        write(tmp_path / name, {".res": "$tmer 24/$f x 1 $w 1\n", "24/struc.xyz": "1\n\nHe 0 0 0\n"})
    # The authors' driver, and the table of results that their script writes.
    write(tmp_path, {".res": "for i in S22; do\n bash .res\ndone\n", "13.csv": "Subset,Reaction,MethodValue\nA,b,1\n"})
    assert load_database(tmp_path).name == tmp_path.name
    write(tmp_path, {"BH76/.resRC": "tmer2++ 24/$f x -1 $w 2\n"})
    database = load_database(tmp_path)
    assert (database.name, len(database.datasets), database.problems) == ("GMTKN55", 55, [])
    assert (database.datasets["BH76RC"].datatype, database.datasets["S66"].kind) == ("small systems", "NC")
    assert ("BH76RC_1", [(-1, "BH76/24")], 2) in rows(database)
    assert database.warnings_about([]) == ["this copy of GMTKN55 has 55 reactions, and the paper's has 1,505"]
    assert [interaction_group(r) for r in database.reactions if r.dataset == "S66"] == ["dispersion"]
    assert load_database(tmp_path / "BH76").counts() == {"BH76": 1, "BH76RC": 1}
    assert not is_structures(tmp_path / "BH76")


def test_a_table_of_ones_own_goes_first_and_finds_species_by_their_folders(tmp_path):
    write(tmp_path, {"mine.csv": "equation,reference (eV)\nSET/n2 -> n + n+,24\n"})
    database = load(tmp_path, "$tmer n/$f x 1 $w 1")
    assert (database.counts(), database.problems, database.species["n"].multiplicity) == ({"mine": 1}, [], 4)
    with pytest.raises(InputError, match="kcal/mol, not in eV"):
        load_database(tmp_path / "SET", "eV")
