"""Formulas such as 0.25*HF+0.75*PBE,PBE.

They are read here and handed to PySCF with libxc's full names alone. PySCF's own reader takes any hyphen for a minus
sign and any digits for a functional, and it picks at random among parts of the same name.
"""

import re
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from pyscf.dft import libxc

from xcforge.datasets import InputError
from xcforge.datasets.errors import suggestion
from xcforge.functional.xc.libxc_parts import Entry, check_runnable, entries, full_name_entry, kind_of, parts_of
from xcforge.functional.xc.spelling import normalised, squashed

# The side of the comma on which a summand stands; None in a formula without one.
Side = Literal["exchange", "correlation"] | None
# Gives PySCF's code for the name of a whole functional, or None.
WholeLookup = Callable[[str], str | None]

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"
_SCREENED = rf"rsh\({_NUMBER},-?{_NUMBER},-?{_NUMBER}\)|[sl]r[-_]hf(?:\({_NUMBER}\))?"
# A hyphen belongs to the name unless a share follows it.
_NAME = rf"\w+(?:-(?!{_NUMBER}\*)\w+)*"
_SUMMAND = re.compile(
    rf"(?P<sign>\+-|[-+]?)(?:(?P<before>{_NUMBER})\*)?(?:(?P<screened>{_SCREENED})|(?P<name>{_NAME}))"
    rf"(?:\*(?P<after>{_NUMBER}))?(?=[-+]|$)"
)
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")
# The short names that PySCF has for parts. VWN3 is Gaussian's name, and not libxc's VWN_3.
_SHORT_NAMES = {
    "lda": "LDA_X",
    "slater": "LDA_X",
    "b88": "GGA_X_B88",
    "vwn3": "LDA_C_VWN_RPA",
    "vwn5": "LDA_C_VWN",
}


class _Summand(NamedTuple):
    """`name` is as PySCF reads it. `is_whole` marks an exchange-correlation functional with no share written."""

    share: float
    name: str
    is_whole: bool = False


def is_formula(text: str) -> bool:
    """Whether the text has a comma, a product, a sum or screened exchange, and so is not meant as a name."""
    return bool(re.search(r"[,*+]|^[sl]r[-_]hf", normalised(text)))


def formula_code(formula: str, whole: WholeLookup = lambda name: None) -> str:
    """PySCF's code for a formula.

    Parameters
    ----------
    formula
        A sum of parts with their shares. With a comma, short names before it are exchange and after it correlation.
    whole
        Resolves the names of whole functionals, as in 0.5*B3LYP+0.5*PBE0.

    Raises
    ------
    InputError
        If a part is unknown or ambiguous, or cannot run.

    Examples
    --------
    >>> formula_code("0.25*HF + 0.75*PBE, PBE")
    '0.25*HF+0.75*GGA_X_PBE,GGA_C_PBE'
    """
    texts = _COMMA_OUTSIDE_BRACKETS.split(normalised(formula).replace(" ", ""))
    if len(texts) > 2:
        raise InputError("a formula has one comma at most, between exchange and correlation")
    sides: list[Side] = ["exchange", "correlation"] if len(texts) == 2 else [None]
    written = [list(_summands(text, side, whole)) for text, side in zip(texts, sides, strict=True)]
    _check_sum([summand for summands in written for summand in summands])
    code = ",".join("+".join(text for summand in summands for text in _spelled_out(summand)) for summands in written)
    check_runnable(code)
    return code


def _summands(text: str, side: Side, whole: WholeLookup) -> Iterator[_Summand]:
    position = 0
    while position < len(text):
        match = _SUMMAND.match(text, position)
        if not match or (match["before"] and match["after"]):
            raise InputError(f"cannot read the formula from '{text[position:]}'; write each part as 0.75*PBE")
        position = match.end()
        written_share = match["before"] or match["after"]
        share = float(written_share or 1) * (-1 if "-" in match["sign"] else 1)
        if match["screened"]:
            yield _Summand(share, _screened_exchange(match["screened"]))
        elif match["name"] == "hf":
            yield _Summand(share, "HF")
        else:
            code = _code_of(match["name"], side, whole)
            yield _Summand(share, code, is_whole=not written_share and _is_whole(code))


def _screened_exchange(text: str) -> str:
    """With its numbers written out, since PySCF misreads exponents in brackets."""
    plain = re.sub(_NUMBER, lambda number: _decimal(float(number[0])), text)
    return plain.upper().replace("-HF", "_HF")


def _code_of(name: str, side: Side, whole: WholeLookup) -> str:
    """One summand's name: libxc's full name or number, a part on its side of the comma, or a whole functional."""
    if entry := full_name_entry(name):
        return entry.name
    if short := _SHORT_NAMES.get(name):
        kind = kind_of(libxc.XC_CODES[short])
        if side not in (None, kind):
            raise InputError(f"'{name}' is {kind}, and stands where {side} belongs")
        return short
    if side is None and (code := whole(name)):
        return code
    kinds = [side] if side else ["exchange", "correlation"]
    # HYB_LDA_X_ERF would make the usual ERF ambiguous.
    parts = [entry for entry in entries().values() if kind_of(entry.number) in kinds and "HYB_LDA" not in entry.name]
    if part := _only_part(name, parts):
        return part.name
    if code := whole(name):
        return code
    hint = " To subtract, write the share, as in -1*LDA." if "-" in name else ""
    nearest = suggestion(name, [part.label for part in parts])
    raise InputError(f"'{name}' is no {side or 'known'} functional.{nearest}{hint}")


def _only_part(name: str, parts: list[Entry]) -> Entry | None:
    matching = [part for part in parts if part.label and squashed(part.label) == squashed(name)]
    if len(matching) > 1:
        raise InputError(f"'{name}' is ambiguous: write {' or '.join(part.name for part in matching)}")
    return matching[0] if matching else None


def _is_whole(code: str) -> bool:
    kinds = {kind_of(part.number) for part in parts_of(code)}
    return "exchange-correlation" in kinds or len(kinds) > 1


def _check_sum(summands: list[_Summand]) -> None:
    """B3LYP,LYP and HF+PBE are slips: they count exchange or correlation twice."""
    if not summands:
        raise InputError("the formula is empty")
    in_full = [summand for summand in summands if abs(summand.share) == 1 and "_HF" not in summand.name[:5]]
    if len(in_full) > 1 and any(summand.is_whole for summand in in_full):
        raise InputError(
            "it adds to a functional that has exchange and correlation already. If that is meant, write its share, 1*"
        )


def _spelled_out(summand: _Summand) -> Iterator[str]:
    """The summand as exact exchange and parts of libxc, each with its share."""
    if re.fullmatch(r"HF|RSH\(.*|[SL]R_HF.*", summand.name):
        shares = {summand.name: 1.0}
    else:
        (exact_exchange, _, _), _ = libxc.parse_xc(summand.name)
        shares = {"HF": exact_exchange} if exact_exchange else {}
        shares |= {part.name: part.share for part in parts_of(summand.name)}
    for name, inner_share in shares.items():
        share = inner_share * summand.share
        yield name if share == 1 else f"{_decimal(share)}*{name}"


def _decimal(number: float) -> str:
    return np.format_float_positional(number, trim="-")
