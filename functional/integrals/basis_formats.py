"""How each format of basis file is recognised, and put in the form that the Exchange's reader of it accepts.

Several of these readers reject files that the Exchange itself has written, or lose their core potentials. Such
potentials are cut out here and go through the NWChem reader. All functions take text whose lines are stripped.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from ase.data import chemical_symbols

from xcforge.functional.integrals.basis_element import SHELL_LETTERS
from xcforge.functional.integrals.basis_exchange import to_float

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[dDeE][-+]?\d+)?"
_NUMBERS = rf"{NUMBER}(?: +{NUMBER})*"
_FLAGS = re.MULTILINE | re.IGNORECASE
_ZERO_TERM = "2 1.0 0.0"


@dataclass(frozen=True)
class Prepared:
    """The `text` for the format's reader, and the lines of an NWChem ECP block for the `potentials` cut from it."""

    text: str
    potentials: str = ""


@dataclass(frozen=True)
class FileFormat:
    """A format that the Exchange's `reader` reads, once `prepare` has seen to the text.

    `signature` is a pattern that files of the format contain. `skips_lines` says that the reader passes over what it
    does not understand.
    """

    title: str
    reader: str
    signature: str
    prepare: Callable[[str], Prepared] = Prepared
    skips_lines: bool = True

    def recognises(self, text: str) -> bool:
        """Whether the text has the format's signature."""
        return re.search(self.signature, text, _FLAGS) is not None


def nwchem_potentials(lines: str) -> str:
    """An ECP block in which each element has the local and the s part, as the reader needs."""
    block = [_with_decimal_points(line, first=1) for line in lines.splitlines()]
    for symbol in re.findall(r"^(\w+) +nelec\b", lines, _FLAGS):
        for part in ("ul", "s"):
            if not re.search(rf"^{symbol} +{part}$", lines, _FLAGS):
                block += [f"{symbol} {part}", _ZERO_TERM]
    return "\n".join(["ECP", *block, "END"])


def _nwchem(text: str) -> Prepared:
    """The frame is optional, as in PySCF. Fitting sets and spin-orbit potentials are left out."""
    orbital_blocks = []
    potentials = ""
    for block in re.split(r"^end\b.*\n|^(?=(?:basis|ecp|so)\b)", _without_comments(text, "#"), flags=_FLAGS):
        header, _, body = block.lower().partition("\n")
        if re.match(r"ecp\b", header):
            potentials += body
        elif not re.match(r'so\b|basis +"(cd|xc|ri|fit)', header):
            orbital_blocks.append(body if header.startswith("basis") else block)
    _refuse_repeats([symbol for block in orbital_blocks for symbol in set(re.findall(r"^[a-z]+", block, _FLAGS))])
    shells = "\n".join(map(_with_decimal_points, "".join(orbital_blocks).splitlines()))
    # L is an sp shell, unless the set climbs that far through K.
    if not re.search(r"^\w+ +K$", shells, _FLAGS):
        shells = re.sub(r"^(\w+) +L$", r"\1 SP", shells, flags=_FLAGS)
    return Prepared(f"BASIS\n{shells}\nEND", potentials)


def _gaussian(text: str) -> Prepared:
    """Psi4's files, and the Exchange's older ones, begin with the kind of function or with a row of stars."""
    text = _without_comments(text, "!")
    return Prepared(re.sub(r"\A((spherical|cartesian|\*{4})\n)+", "", text, flags=_FLAGS))


def _qchem(text: str) -> Prepared:
    """Gaussian's format in two sections, with a row of stars after a potential too."""
    sections = dict(re.findall(r"^\$(basis|ecp)\n((?s:.*?))^\$end$", _without_comments(text.lower(), "!"), _FLAGS))
    return Prepared(sections["basis"] + sections.get("ecp", "").replace("****\n", ""))


def _gamess(text: str) -> Prepared:
    def split_sp_shell(shell: re.Match[str]) -> str:
        rows = [row.split() for row in shell["rows"].splitlines()]
        s_rows = [f"{index} {exponent} {s}" for index, exponent, s, _ in rows]
        p_rows = [f"{index} {exponent} {p}" for index, exponent, _, p in rows]
        return "\n".join([f"S {shell['count']}", *s_rows, f"P {shell['count']}", *p_rows, ""])

    sp_shell = rf"^L +(?P<count>\d+)\n(?P<rows>(?:\d+(?: +{NUMBER}){{3}}\n)+)"
    return Prepared(re.sub(sp_shell, split_sp_shell, _without_comments(text, "!#"), flags=_FLAGS))


def _orca(text: str) -> Prepared:
    """The shells are as in GAMESS. A term of a potential is an index, the exponent, the coefficient and the power."""
    text = _without_comments(text, "!#")
    block = r"^NewECP +(\w+)\nN_core +(\d+)\nlmax +(\w)\n((?s:.*?))^end\n"
    lines = []
    for symbol, electrons, local, parts in re.findall(block, text, _FLAGS):
        lines.append(f"{symbol} nelec {electrons}")
        for words in map(str.split, parts.lower().splitlines()):
            if words[0].isalpha():
                lines.append(f"{symbol} {'ul' if words[0] == local.lower() else words[0]}")
            else:
                _, exponent, coefficient, power = words
                lines.append(f"{power} {exponent} {coefficient}")
    shells = _gamess(re.sub(block, "", text, flags=_FLAGS)).text
    return Prepared(shells, "\n".join(lines))


def _dalton(text: str) -> Prepared:
    shells, _, potentials = text.partition("\nECP\n")
    blocks = re.split(r"^a +(\d+)\n", _without_comments(potentials, "$!"), flags=_FLAGS)
    if blocks[0]:
        raise ValueError("its core potentials do not begin with 'a' and an atomic number")
    converted = []
    for number, block in zip(blocks[1::2], blocks[2::2], strict=True):
        highest, electrons, *counted_terms = block.split()
        converted.append(_counted_potential(chemical_symbols[int(number)], electrons, highest, counted_terms))
    return Prepared(shells, "".join(converted))


def _molpro(text: str) -> Prepared:
    statements = _without_comments(_without_comments(text, "!*").replace(";", "\n"), "!").replace(" ", "")
    statements = re.sub(r"^(spherical|cartesian|basis=?\{?|\}|end)\n", "", statements, flags=_FLAGS)
    potential = rf"^ecp,([a-z]+),(\d+),(\d+)(?:,\d+)?\n((?:{NUMBER}(?:,{NUMBER})*\n)+)"
    shells, potentials = _cut_counted_potentials(statements, potential)
    shell = rf"^[spdfghik],[a-z]+((?:,{NUMBER})+)\n((?:c,\d+\.\d+(?:,{NUMBER})+\n)+)"
    if rest := re.sub(shell, "", shells, flags=_FLAGS):
        raise ValueError(f"'{rest.splitlines()[0]}' is no list of exponents with its contractions")
    for exponents, contractions in re.findall(shell, shells, _FLAGS):
        spans = re.findall(r"^c,(\d+)\.(\d+)", contractions, _FLAGS)
        used = {index for first, last in spans for index in range(int(first), int(last) + 1)}
        if len(used) != exponents.count(","):
            raise ValueError(f"the contractions do not cover the exponents {exponents[1:]}")
    lines = [line.split(",") for line in shells.lower().splitlines()]
    rewritten = [", ".join([*line[:2], *map(_decimal, line[2:])]) for line in lines]
    return Prepared("\n".join([*rewritten, "}"]), potentials)


def _molpro_library(text: str) -> Prepared:
    text = re.sub(r"^!.*\n", "", text, flags=_FLAGS)
    potential = rf"^([a-z]+) +ecp\b.*: *(\d+) +(\d+) +\d+ +\d+\n.*\n((?:{_NUMBERS}\n)+)"
    shells, potentials = _cut_counted_potentials(text, potential)
    header = r"^([a-z]{1,3} +[a-z]) .*:(?= *\d+ +\d+ +\d+\.\d)"
    _refuse_repeats(re.findall(header, shells, _FLAGS))
    return Prepared(re.sub(header, r"\1 name :", shells, flags=_FLAGS), potentials)


def _molcas_inline(text: str) -> Prepared:
    """A library entry differs in its first line, which is followed by two of comment."""
    potential = rf"^pp, *([a-z]+), *(\d+), *(\d+) *;\n((?:{NUMBER}(?: *, *{NUMBER})* *;\n)+)"
    shells, potentials = _cut_counted_potentials(_without_comments(text, "!"), potential)
    shells = re.sub(r"^(\*.*|(end of )?(basis set|spectral.*)|cartesian.*|spherical.*)\n", "", shells, flags=_FLAGS)

    def library_header(header: re.Match[str]) -> str:
        symbol = header["symbol"].capitalize()
        return f"/{symbol}.name.author.0s.0s.\nreference\ncomment\n{chemical_symbols.index(symbol)}.0"

    header = rf"^(?P<symbol>[a-z]+)\S* */ *inline\n{NUMBER}"
    return Prepared(re.sub(header, library_header, shells, flags=_FLAGS), potentials)


def _cp2k(text: str) -> Prepared:
    text = _without_comments(text, "#!")
    potential_block = r"^\S.*\n((?:\w+ +nelec\b)(?s:.*?))^END\b.*\n"
    potentials = "".join(re.findall(potential_block, text, _FLAGS))
    shells = re.sub(potential_block, "", text, flags=_FLAGS)
    header = r"^([a-z]{1,3}) +\S.*$"
    _refuse_repeats(re.findall(header, shells, _FLAGS))
    return Prepared(re.sub(header, r"\1 name", shells, flags=_FLAGS), potentials)


def _demon2k(text: str) -> Prepared:
    shells, _, potentials = _without_comments(text, "#").removesuffix("END\n").partition("\nECP\n")
    shells = re.sub(r"^(O-[a-z ]+) \(.*$", r"\1 (name)", shells, flags=_FLAGS)
    return Prepared(f"{shells}\nEND", potentials)


def _crystal(text: str) -> Prepared:
    """200 is added to the atomic number of an element with a potential, whose powers of r are lower by 2."""
    potentials = []

    def cut_potential(block: re.Match[str]) -> str:
        number = int(block["number"]) % 100
        symbol = chemical_symbols[number]
        charge, *counts = block["counts"].split()
        rows = (row.split() for row in block["terms"].splitlines())
        terms = [f"{int(power) + 2} {exponent} {coefficient}" for exponent, coefficient, power in rows]
        if len(terms) != sum(map(int, counts)):
            raise ValueError(f"the core potential of {symbol} does not have as many terms as it says")
        potentials.append(f"{symbol} nelec {number - round(float(charge))}")
        remaining = iter(terms)
        for part, count in zip(("ul", *SHELL_LETTERS), map(int, counts), strict=False):
            if count:
                potentials.extend([f"{symbol} {part}", *islice(remaining, count)])
        return f"{number} {block['shells']}\n"

    with_potential = (
        rf"^(?P<number>[2-9]\d\d) +(?P<shells>\d+)\nINPUT\n(?P<counts>.*)\n(?P<terms>(?:{NUMBER} +{NUMBER} +-?\d\n)+)"
    )
    shells = re.sub(with_potential, cut_potential, _without_comments(text, "*!"), flags=_FLAGS)
    if keyword := re.search(r"^(?!end)[a-z].*", shells, _FLAGS):
        raise ValueError(f"'{keyword[0]}' names data that are not in the file")
    return Prepared(shells, "\n".join(potentials))


def _veloxchem(text: str) -> Prepared:
    """Its own reader returns nothing that can be used. But for the keywords and a checksum, it is Gaussian's format."""
    text = re.sub(r"^(@BASIS_SET.*|[0-9a-f]{32})\n", "", _without_comments(text, "!#"), flags=_FLAGS)
    text = re.sub(r"^@ATOMBASIS +(\w+)$", r"\1 0", text, flags=_FLAGS)
    text = re.sub(r"^([a-z] +\d+) +1$", r"\1 1.0", text, flags=_FLAGS)
    return Prepared(text.replace("@END", "****"))


def _json(text: str) -> Prepared:
    role = json.loads(text).get("role", "orbital")
    if role != "orbital":
        raise ValueError(f"it holds an auxiliary set ({role}), which cannot serve as the orbital basis")
    return Prepared(text)


def _fitting_library(_: str) -> Prepared:
    raise ValueError("that format holds fitting sets, which cannot serve as the orbital basis")


def _without_comments(text: str, marks: str) -> str:
    """The lines that are not empty once all from one of the marks on is gone."""
    lines = (line.strip() for line in re.sub(rf"[{re.escape(marks)}].*", "", text).splitlines())
    return "".join(f"{line}\n" for line in lines if line)


def _decimal(number: str) -> str:
    return f"{to_float(number):.17e}"


def _with_decimal_points(line: str, first: int = 0) -> str:
    """The readers take 30 and 1e-2 for no numbers. This rewrites a line of numbers, from the one at `first` on."""
    if not re.fullmatch(_NUMBERS, line):
        return line
    numbers = line.split()
    return " ".join([*numbers[:first], *map(_decimal, numbers[first:])])


def _refuse_repeats(headers: list[str]) -> None:
    """The reader would merge an element's sets into one."""
    for header, count in Counter(header.capitalize() for header in headers).items():
        if count > 1:
            raise ValueError(f"it has {count} entries for {header}; keep the one that you mean")


def _cut_counted_potentials(text: str, pattern: str) -> tuple[str, str]:
    """The text without its potentials, and these. The groups of `pattern` are the arguments of the next function."""
    potentials = [
        _counted_potential(symbol, electrons, highest, re.findall(NUMBER, counted_terms))
        for symbol, electrons, highest, counted_terms in re.findall(pattern, text, _FLAGS)
    ]
    return re.sub(pattern, "", text, flags=_FLAGS), "".join(potentials)


def _counted_potential(symbol: str, electrons: str, highest: str, counted_terms: list[str]) -> str:
    """NWChem's lines for a potential as Molpro, Molcas and Dalton give it.

    The local part comes first, then those below the `highest` angular momentum. Each is a count and as many triples of
    power, exponent and coefficient. Spin-orbit parts may follow, and are left out.
    """
    numbers: Iterator[str] = iter(counted_terms)
    lines = [f"{symbol} nelec {electrons}"]
    for part in ("ul", *SHELL_LETTERS[: int(highest)]):
        count = int(next(numbers))
        terms = [f"{next(numbers)} {next(numbers)} {next(numbers)}" for _ in range(count)]
        lines += [f"{symbol} {part}", *(terms or [_ZERO_TERM])]
    return "".join(f"{line}\n" for line in lines)


# The first whose signature fits is taken.
FORMATS = (
    FileFormat("the Exchange's JSON", "json", r"\A\s*\{", _json, skips_lines=False),
    FileFormat("Turbomole", "turbomole", r"^\$basis\b(?s:.*)^\*$"),
    FileFormat("VeloxChem", "gaussian94", r"^@BASIS_SET", _veloxchem),
    FileFormat("Molcas's RICDlib", "ricdlib", r"^/.*ac?CD-aux-basis", _fitting_library),
    FileFormat("Molcas's library", "molcas_library", r"^/[a-z]{1,3}\.", skips_lines=False),
    FileFormat("Molcas", "molcas_library", r"^[a-z]\S* */ *inline$", _molcas_inline),
    FileFormat("Q-Chem", "gaussian94", r"^\$basis\b(?s:.*)^\*{4}$", _qchem, skips_lines=False),
    FileFormat("Gaussian", "gaussian94", r"^\*{4}$", _gaussian, skips_lines=False),
    FileFormat("deMon2k", "demon2k", r"^O-[a-z]+ .*\(", _demon2k),
    FileFormat("Molpro's library", "libmol", r"^[a-z]{1,3} +[spdf] .*: *\d+ +\d+ +\d+\.\d", _molpro_library),
    FileFormat("Molpro", "molpro", r"(^|;) *[spdf] *, *[a-z]{1,3} *,", _molpro, skips_lines=False),
    FileFormat("GBasis", "gbasis", r"^[a-z]{1,3}:.*:.*\n+\d+\n+s +\d"),
    FileFormat("CFOUR", "genbas", r"^[a-z]{1,3}:\S"),
    FileFormat("ORCA", "gamess_us", r"^NewECP\b", _orca),
    FileFormat("GAMESS US", "gamess_us", r"^[a-z]{3,}\n+[sl] +\d+\n+1 ", _gamess),
    FileFormat("Dalton", "dalton", r"^(a +\d+|! +[a-z]+ +\(.*\) *-> *\[.*\])$", _dalton),
    FileFormat("CP2K", "cp2k", r"^[a-z]{1,3} +\S.*\n+\d+\n+\d+( +\d+){4}", _cp2k),
    FileFormat("Crystal", "crystal", rf"^\d+ +\d+\n(INPUT|0 +\d +\d+ +{NUMBER} +{NUMBER})$", _crystal),
    FileFormat("NWChem", "nwchem", r"^[a-z]{1,3} +(sp|[spdfl])\b *(#.*)?$", _nwchem, skips_lines=False),
)
