"""The .res files in which GMTKN55's authors keep its reactions. They are shell scripts, which are read and never run.

A reaction is a call of their program tmer: folders, x, coefficients, a format flag, and the reference in kcal/mol.

    $tmer {h2o,h,o}/$f  x -1 2 1  $w  232.97
"""

import os
import posixpath
import re
from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import Path

from xcforge.datasets.errors import InputError
from xcforge.datasets.files import read_text
from xcforge.datasets.model import MAX_REACTIONS, Database, Dataset, Problem, Reaction
from xcforge.datasets.readers.equations import Parts, parse_coefficient
from xcforge.datasets.readers.numbers import is_number, parse_number
from xcforge.datasets.units import KCAL_PER_HARTREE

# What each file adds to the name of its folder to make that of its dataset.
_DATASET_ENDINGS = {".res": "", ".resRC": "RC"}
_MAX_SPECIES = 1000
_MAX_LINE = 10_000

_CALL = re.compile(r"(?:\$\{?tmer\}?|(?:\S*/)?tmer[\w+]*)(?:\s+(?P<arguments>.*))?", re.IGNORECASE)
# RSE43 keeps the energy of a reaction in a variable. It is the sixth column of tmer's output.
_KEPT_ENERGY = re.compile(r"(?P<name>\w+)=\$\((?P<call>[^|]*)\|\s*awk\s*'\{\s*print\s+\$6[;\s]*\}'\s*\)")
_SETUP = re.compile(r"(?:export\s+)?\w+=\S*|set\s+[-+].*|(?:if|elif|then|else|fi)\b.*")
_CHANGES_THE_COURSE = re.compile(r"(?:(?:cd|pushd|source|eval|bash|sh|\.)\s+\S+|exit(?:\s+\d+)?|do|.*;\s*do|done)")
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\})")
_METHOD_FOLDER = re.compile(r"/\$(?:\w+|\{\w+\})/?$")


def res_files_in(folder: Path) -> dict[str, Path]:
    """By dataset, the .res files of the subfolders; or else those of the folder itself, which is then one dataset."""
    subfolders = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and path.is_dir()]
    for folders in (subfolders, [folder.resolve()]):
        files = {
            parent.name + ending: parent / name
            for parent in folders
            for name, ending in _DATASET_ENDINGS.items()
            if os.path.isfile(parent / name)  # False for a folder that may not be entered
        }
        if files:
            return files
    return {}


def read_res_file(path: Path, dataset: str, database: Database) -> None:
    """Add a file's reactions to a database, and a problem for each that cannot be read.

    Parameters
    ----------
    path
        The .res file.
    dataset
        Its reactions are named DATASET_1 and so on, and their species FOLDER/SUBFOLDER.
    database
        Receives them.
    """
    try:
        text = read_text(path)
    except InputError as error:
        database.problems.append(Problem(str(error)))
        return
    script = _Script(path.parent.name, dataset)
    for number, command in _commands(text):
        try:
            if not script.read(command):
                database.warnings.append(Problem(f"{path}, line {number}: this is no reaction, and is passed over"))
        except InputError as error:
            database.problems.append(Problem(f"{path}, line {number}: {error}"))
    if not script.calls:
        database.problems.append(Problem(f"{path}: it has no reactions, which are lines that start with $tmer"))
    if len(database.reactions) + len(script.reactions) > MAX_REACTIONS:
        raise InputError(f"{path}: more reactions than the limit of {MAX_REACTIONS:,}")
    if script.reactions:
        database.datasets[dataset] = Dataset()
        database.reactions += script.reactions


def _commands(text: str) -> Iterator[tuple[int, str]]:
    """The lines without their comments. One that ends with a backslash goes on in the next."""
    unfinished = ""
    for number, line in enumerate([*text.split("\n"), ""], 1):
        command = re.split(r"(?:^|\s)#", unfinished + line, maxsplit=1)[0].strip()
        unfinished = command[:-1] + " " if command.endswith("\\") else ""
        if command and not unfinished:
            yield number, command


class _Script:
    """The reactions of one file, command by command."""

    def __init__(self, folder: str, dataset: str) -> None:
        self.reactions: list[Reaction] = []
        self.calls = 0
        self._folder = folder
        self._dataset = dataset
        self._kept_energies: dict[str, Parts] = {}
        self._open_conditions = 0

    def read(self, command: str) -> bool:
        """Take in a command, and tell whether it was understood."""
        if len(command) > _MAX_LINE:
            raise InputError(f"the line is longer than the limit of {_MAX_LINE:,} characters")
        unquoted = command.replace('"', "")
        if call := _CALL.fullmatch(unquoted):
            self.calls += 1  # also if it cannot be read, so that later reactions keep their names
            self._add_reaction(call["arguments"] or "")
            return True
        if (kept := _KEPT_ENERGY.fullmatch(unquoted)) and (call := _CALL.fullmatch(kept["call"].strip())):
            self._kept_energies[kept["name"]], _ = self._parts_and_rest(call["arguments"] or "")
            return True
        if re.search(r"\sx\s+[+-]?\d", command) or _CHANGES_THE_COURSE.fullmatch(command):
            raise InputError("this needs a shell, and a .res file is never run; give each reaction a line of its own")
        self._open_conditions += len(re.findall(r"(?:^|;)\s*if\s+(?:\[|test\b)", command))
        self._open_conditions -= len(re.findall(r"(?:^|;)\s*fi\b", command))
        return bool(_SETUP.fullmatch(command))

    def _add_reaction(self, arguments: str) -> None:
        if self._open_conditions > 0:
            raise InputError("the reaction depends on an if, and a .res file is never run")
        parts, rest = self._parts_and_rest(arguments)
        # A kept energy before the reference is added to that, which is to subtract its reaction from this one.
        if rest and (variable := _VARIABLE.fullmatch(rest[0])):
            name = variable[1] or variable[2]
            if name not in self._kept_energies:
                raise InputError(f"${name} stands for the reference, but is not the energy of an earlier reaction")
            parts += tuple((-coefficient, species) for coefficient, species in self._kept_energies[name])
            rest = rest[1:]
        if not rest:
            raise InputError("the reaction has no reference energy")
        if "," in rest[0]:
            raise InputError(f"the reference '{rest[0][:20]}' needs a decimal point, not a comma")
        if any(re.search(r"[$`;&]", word) for word in rest):
            raise InputError("the end of the line needs a shell, and a .res file is never run")
        reference = parse_number(rest[0]) / KCAL_PER_HARTREE
        self.reactions.append(Reaction(f"{self._dataset}_{self.calls}", self._dataset, parts, reference))

    def _parts_and_rest(self, arguments: str) -> tuple[Parts, list[str]]:
        """The stoichiometry, and the words after the format flag."""
        words = arguments.split()
        if "x" not in words[1:]:
            raise InputError("expected folders, x, their coefficients, $w and the reference")
        divider = words.index("x", 1)
        species = [self._species(folder) for word in words[:divider] for folder in _expand_braces(word)]
        after = words[divider + 1 :]
        flag_at = next((index for index, word in enumerate(after) if not is_number(word)), None)
        if flag_at is None or not _VARIABLE.fullmatch(after[flag_at]):
            raise InputError("expected $w between the coefficients and the reference")
        if flag_at != len(species):
            raise InputError(f"there are {len(species)} species but {flag_at} coefficients")
        coefficients = [parse_coefficient(word) for word in after[:flag_at]]
        return tuple(zip(coefficients, species, strict=True)), after[flag_at + 1 :]

    def _species(self, folder: str) -> str:
        """`h2o/$f` is the folder for one method's output, inside that of the species."""
        name = _METHOD_FOLDER.sub("", folder)
        if re.search(r"[$`*?{}\0]", name):
            raise InputError(f"the folder '{name[:40]}' needs a shell, and a .res file is never run")
        return posixpath.normpath(posixpath.join(self._folder, name))


def _expand_braces(word: str) -> list[str]:
    """As a shell does: `h{2,}` is h2 and h, and `c{1..3}` is c1, c2 and c3."""
    pieces = re.split(r"(?<!\$)\{([^{},]*,[^{}]*|[1-9]\d{0,3}\.\.[1-9]\d{0,3})\}", word)
    # Plain text and the contents of braces alternate.
    choices = [_alternatives(piece) if index % 2 else [piece] for index, piece in enumerate(pieces)]
    if prod(len(alternatives) for alternatives in choices) > _MAX_SPECIES:
        raise InputError(f"the braces make more species than the limit of {_MAX_SPECIES:,}")
    return ["".join(chosen) for chosen in product(*choices)]


def _alternatives(content: str) -> list[str]:
    if "," in content:
        return content.split(",")
    first, last = map(int, content.split(".."))
    step = 1 if last >= first else -1
    return [str(number) for number in range(first, last + step, step)]
