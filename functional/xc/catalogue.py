"""The names of whole functionals: libxc's own, and those of names.toml."""

import re
import tomllib
from difflib import get_close_matches
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from xcforge.datasets import InputError
from xcforge.functional.xc.formula import formula_code
from xcforge.functional.xc.libxc_parts import entries, full_name_entry, kind_of
from xcforge.functional.xc.spelling import squashed


class _Name(NamedTuple):
    printed: str
    formula: str


@cache
def _tables() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("names.toml").read_text(encoding="utf-8"))


@cache
def _names() -> dict[str, _Name]:
    """By squashed name. Of two meanings the later one holds."""
    tables = _tables()
    pairs = {
        exchange_name + correlation_name: f"{exchange},{correlation}"
        for exchange_name, exchange in tables["exchange"].items()
        for correlation_name, correlation in tables["correlation"].items()
    }
    of_libxc = {
        entry.label.replace("_", "-"): entry.name
        for entry in entries().values()
        if kind_of(entry.number) == "exchange-correlation"
    }
    return {
        squashed(name): _Name(name, formula)
        for table in (pairs, of_libxc, tables["formulas"])
        for name, formula in table.items()
    }


@cache
def known_names() -> tuple[str, ...]:
    """Every short name that is not refused outright."""
    return tuple(name.printed for name in _names().values() if not _reason_to_refuse(name.printed))


def short_name(name: str) -> str:
    """Squashed, and without libxc's prefix if it is libxc's name or number for a whole functional."""
    entry = full_name_entry(name)
    is_whole = entry is not None and kind_of(entry.number) == "exchange-correlation"
    return squashed(entry.label if entry and is_whole else name)


@lru_cache(maxsize=4096)
def named_code(name: str) -> str | None:
    """PySCF's code for a name, without any dispersion correction; None if the name is unknown.

    Raises InputError if the name is known and would not run as published.
    """
    if entry := full_name_entry(name):
        code = formula_code(entry.name)
        # The full name settles any doubt about the meaning, but not what the functional lacks.
        if kind_of(entry.number) == "exchange-correlation" and entry.label != "ZLP":
            check_not_refused(entry.label)
        return code
    check_not_refused(name)
    known = _names().get(squashed(name))
    return formula_code(known.formula) if known else None


def check_not_refused(name: str) -> None:
    """Raise InputError with the reason if the name is of a kind that xcforge cannot run."""
    if reason := _reason_to_refuse(name):
        raise InputError(reason)


def _reason_to_refuse(name: str) -> str | None:
    text = squashed(name)
    return next((reason for pattern, reason in _tables()["refused"].items() if re.fullmatch(pattern, text)), None)


def notes_on(name: str) -> tuple[str, ...]:
    """What a result should say about this name, where programs differ."""
    return tuple(note for about, note in _tables()["notes"].items() if squashed(about) == squashed(name))


def unknown_name(name: str, others: list[str]) -> InputError:
    """The error for a name that is not known, with the nearest of the known ones and of `others`."""
    typed = squashed(name)
    parts = [entry.name for entry in entries().values() if squashed(entry.label) == typed]
    if parts:
        return InputError(
            f"it is only a part of a functional ({', '.join(parts)}). Write exchange and correlation, as in B88,LYP"
        )
    printed = {squashed(known): known for known in (*known_names(), *others)}
    nearest = [printed[close] for close in get_close_matches(typed, printed, n=4, cutoff=0.55)]
    hint = f" Nearest: {', '.join(nearest)}." if nearest else ""
    return InputError(f"not a file, and not a name that xcforge knows.{hint}")
