"""From what a user writes to a functional: a file, a name or a formula. It runs as published, or it is refused."""

import os
import re
from dataclasses import replace
from pathlib import Path

from xcforge.datasets import InputError
from xcforge.functional.dispersion import check_beta
from xcforge.functional.xc.catalogue import named_code, notes_on, short_name, unknown_name
from xcforge.functional.xc.corrections import (
    OWN_DISPERSION,
    Suffix,
    correction_for,
    on_other_base,
    own_dispersion,
    split_suffix,
)
from xcforge.functional.xc.enhancement import EnhancedExchange
from xcforge.functional.xc.fitted import Functional
from xcforge.functional.xc.formula import formula_code, is_formula
from xcforge.functional.xc.libxc_parts import kind_of
from xcforge.functional.xc.published import Published
from xcforge.functional.xc.spelling import normalised, squashed
from xcforge.functional.xc.vmt import vmt_functional

AnyFunctional = Functional | Published | EnhancedExchange

_MAX_NAME_LENGTH = 1000
_WITH_MBD = re.compile(r"(?P<base>.+)[-+\u2010-\u2015\u2212]mbd(?:@rsscs)?(?:\((?P<beta>[^()]*)\))?", re.IGNORECASE)
# Hujo and Grimme, J. Chem. Theory Comput. 7, 3866 (2011).
_B3LYP_NL = Published("B3LYP-NL", "HYB_GGA_XC_B3LYP5", added_vv10=(4.8, 0.0093))


def load_functional(name_or_file: str | Path) -> AnyFunctional:
    """Find the functional that a user means.

    Parameters
    ----------
    name_or_file
        A functional file; a name such as PBE0, wB97M-V, B3LYP-D3(BJ), VT{8,4}-LYP or PBE-MBD(0.83); or a formula
        such as 0.25*HF+0.75*PBE,PBE.

    Returns
    -------
    The functional. Its `describe()` states what will run.

    Raises
    ------
    InputError
        If the name is unknown or ambiguous, or the functional would not run as it was published.

    Examples
    --------
    >>> print(load_functional("PBE-D2").describe())
    libxc: GGA_X_PBE + GGA_C_PBE; dispersion: D2 with s6 = 0.75, d = 20
    >>> load_functional("wB97X-D4").libxc_parts[0].name
    'HYB_GGA_XC_WB97X_V'
    """
    text = str(name_or_file)
    if isinstance(name_or_file, Path) or text.lower().endswith(".json") or os.path.isfile(text):
        return Functional.load(text)
    if len(text) > _MAX_NAME_LENGTH:
        raise InputError(f"functional '{text[:40]}...': a name has {_MAX_NAME_LENGTH:,} characters at most")
    if match := _WITH_MBD.fullmatch(text.strip()):
        beta = _beta(text, match["beta"])
        return replace(with_mbd(load_functional(match["base"]), beta), name=text)
    try:
        return vmt_functional(text) or replace(_published(normalised(text)), name=text)
    except InputError as error:
        raise InputError(f"functional '{text}': {error}") from None


def with_mbd(functional: AnyFunctional, beta: float) -> AnyFunctional:
    """The functional with many-body dispersion at this beta. InputError if it has another kind of dispersion."""
    check_beta(beta)
    if functional.dispersion or functional.has_vv10:
        raise InputError(f"{functional.name} has a dispersion correction already, so MBD would count it twice")
    return replace(functional, mbd=float(beta))


def _beta(name: str, text: str | None) -> float:
    if name.lower().count("mbd(") > 1:
        raise InputError(f"functional '{name}': it has MBD twice")
    try:
        return float(text or "")
    except ValueError:
        raise InputError(f"functional '{name}': give MBD's beta, as in PBE-MBD(0.83)") from None


def _published(name: str) -> Published:
    """From a normalised name or formula."""
    if not squashed(name):
        raise InputError("the name is empty")
    # Within a formula, the D3 of HYB_GGA_XC_WB97X_D3 is no suffix.
    is_in_formula = is_formula(name) and "_d3" in name
    split = None if own_dispersion(name) or is_in_formula else split_suffix(name)
    functional = _corrected(*split) if split else _uncorrected(name)
    return replace(functional, choices=notes_on(name) or functional.choices)


def _uncorrected(name: str) -> Published:
    """A name or a formula with no suffix. It may have dispersion of its own."""
    if squashed(name) == "b3lypnl":
        return _B3LYP_NL
    if not re.search(r",|\*.", name) and (xc := named_code(name)):
        functional = Published(name, xc, dispersion=own_dispersion(name))
        return replace(functional, choices=notes_on(name) + _notes_on_shares(functional))
    if re.fullmatch(r"[^,*]+[-+_ ](vv10|nl)", name):
        raise InputError(
            "VV10 needs a b that was fitted for the functional. These have one: "
            "B3LYP-NL, SCAN-VV10, revSCAN-VV10, VV10, LC-VV10, B97M-V, wB97X-V and wB97M-V"
        )
    if re.fullmatch(r"[^,*]+[-+]d", name):
        raise InputError("name the correction in full: -D2, -D3(BJ), -D3(0) or -D4")
    if not is_formula(name):
        raise unknown_name(name, [_B3LYP_NL.name, *OWN_DISPERSION])
    functional = Published(name, formula_code(name, _whole_in_formula))
    return replace(functional, choices=_notes_on_shares(functional) + _notes_on_dispersion(functional))


def _whole_in_formula(name: str) -> str | None:
    if own_dispersion(name):
        raise InputError(f"a formula would run '{name}' without its dispersion. If that is meant, use libxc's name")
    return named_code(name)


def _corrected(base: str, suffix: Suffix) -> Published:
    """A name that ends in D2, D3 or D4."""
    if corrected := on_other_base(base, suffix):
        return Published(base, corrected.xc, nonlocal_part=False, dispersion=corrected.dispersion)
    functional = _uncorrected(base)
    own = functional.dispersion
    if own and Suffix(own.model, own.three_body) == suffix:
        return functional
    # The tables of D3 and D4 call Grimme's GGA B97-D, and mean it without its D2.
    if functional.has_vv10 or (own and short_name(base) != "b97d"):
        raise InputError(
            f"'{base}' has dispersion already, which would be counted twice. "
            "In names such as wB97M-D4 and wB97X-D3(BJ), the correction takes the place of the functional's own"
        )
    return replace(functional, dispersion=correction_for(base, functional.xc, suffix))


def _notes_on_shares(functional: Published) -> tuple[str, ...]:
    """Say so if exchange or correlation is missing or does not add up. Only plain parts can be counted."""
    parts = functional.libxc_parts
    kinds = [kind_of(part.number) for part in parts]
    if not parts or "exchange-correlation" in kinds:
        return ()
    exchange = sum(part.share for part, kind in zip(parts, kinds, strict=True) if kind == "exchange")
    correlation = sum(part.share for part, kind in zip(parts, kinds, strict=True) if kind == "correlation")
    notes = []
    if not functional.exact_shares.omega and not any(part.name.startswith("HYB") for part in parts):
        exchange += functional.exact_shares.short_range
        if abs(exchange - 1) > 1e-6:
            notes.append(f"Exchange adds up to {exchange:g}, not 1." if exchange else "It has no exchange.")
    if abs(correlation - 1) > 1e-6:
        notes.append(f"Correlation adds up to {correlation:g}, not 1." if correlation else "It has no correlation.")
    return tuple(notes)


def _notes_on_dispersion(functional: Published) -> tuple[str, ...]:
    """A formula runs libxc's parts and nothing else, also where they were fitted with a correction."""
    fitted_with_more = re.compile(r"_(D|D3|3C|CF22D|COACH|BEEFVDW)$")
    names = [part.name for part in functional.libxc_parts if fitted_with_more.search(part.name)]
    return tuple(f"{name} runs without the corrections that it was published with." for name in names)
