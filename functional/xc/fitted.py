"""A functional as its coefficients, and its file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from xcforge.datasets import InputError
from xcforge.datasets.errors import suggestion
from xcforge.datasets.files import read_text, write_text
from xcforge.functional.dispersion import Dispersion, check_beta
from xcforge.functional.terms import FAMILIES, SEMILOCAL_TERMS, TERM_NAMES, Density, Pw92Variant, Value, polynomial

FORMAT_VERSION = 1
_FILE_KEYS = ("format_version", "name", "coefficients", "omega", "vv10", "pw92", "mbd", "notes")


@dataclass(frozen=True)
class Functional:
    """The sum of coefficient times term; terms not named are zero.

    With `omega` (1/bohr) above zero, semilocal exchange is short-range, `exx_sr` is the short-range exact exchange
    and long-range exact exchange is complete. Otherwise `exx` is the global fraction. `vv10` is (b, C).
    `mbd` is the beta of a many-body dispersion correction. `notes` travel with the file and change no energy.
    """

    name: str
    coefficients: Mapping[str, float]
    omega: float = 0.0
    vv10: tuple[float, float] | None = None
    pw92: Pw92Variant = "PW"
    notes: Mapping[str, Any] = field(default_factory=dict, compare=False)
    mbd: float | None = None

    def __post_init__(self) -> None:
        for term, value in self.coefficients.items():
            if term not in TERM_NAMES:
                raise InputError(f"coefficients: '{term}' is not a term.{suggestion(term, TERM_NAMES)}")
            if not _is_number(value):
                raise InputError(f"coefficients.{term}: {value!r} is not a finite number")
        if not _is_number(self.omega) or self.omega < 0:
            raise InputError(f"omega: {self.omega!r} is not a number of zero or more")
        if self.coefficients.get(wrong := "exx" if self.omega else "exx_sr"):
            raise InputError(f"coefficients.{wrong}: with omega = {self.omega}, exact exchange is '{self.exact_term}'")
        if self.vv10 is not None and not (all(map(_is_number, self.vv10)) and self.vv10[0] > 0 <= self.vv10[1]):
            raise InputError(f"vv10: b must be above zero and C zero or more, not {self.vv10!r}")
        if self.pw92 not in get_args(Pw92Variant):
            raise InputError(f"pw92: {self.pw92!r} is neither 'PW' nor 'PW_MOD'")
        if self.mbd is not None:
            check_beta(self.mbd)
            if self.vv10 or self.dispersion:
                raise InputError("mbd: with VV10 or D2 as well, dispersion would be counted twice")

    @classmethod
    def lsda(
        cls,
        exact_exchange: float = 0.0,
        omega: float = 0.0,
        vv10: tuple[float, float] | None = None,
        pw92: Pw92Variant = "PW",
    ) -> "Functional":
        """The papers' initial guess: LSDA or SR-LSDA, at the uniform-gas limit."""
        name = ("SR-LSDA" if omega else "LSDA") + ("+VV10" if vv10 else "")
        exact = {"exx_sr" if omega else "exx": exact_exchange} if exact_exchange else {}
        return cls(name, {"x_00": 1 - exact_exchange, "css_00": 1.0, "cos_00": 1.0, **exact}, omega, vv10, pw92)

    @property
    def exact_term(self) -> str:
        return "exx_sr" if self.omega else "exx"

    @property
    def exact_exchange(self) -> float:
        """The fraction of exact exchange at short range."""
        return self.coefficients.get(self.exact_term, 0.0)

    @property
    def dispersion(self) -> Dispersion | None:
        return Dispersion("d2", scale=scale) if (scale := self.coefficients.get("d2")) else None

    @property
    def needs_gradient(self) -> bool:
        return any(
            value and not term.endswith("_00") for term, value in self.coefficients.items() if term in SEMILOCAL_TERMS
        )

    @property
    def needs_tau(self) -> bool:
        return any(self.factor(prefix)[1:].any() for prefix, family in FAMILIES.items() if "w" in family.variables)

    def factor(self, prefix: str) -> NDArray[np.float64]:
        """The coefficients [i, j] of one correction factor: 'x', 'css', 'cos' or 'nx'."""
        family = FAMILIES[prefix]
        values = [self.coefficients.get(name, 0.0) for name in family.powers]
        return np.array(values, dtype=float).reshape(family.orders[0] + 1, -1)

    @cached_property
    def _polynomials(self) -> dict[str, list[list[float]]]:
        """The factors that are not zero, without their trailing zeros."""
        tables = {prefix: [np.trim_zeros(row, "b").tolist() for row in self.factor(prefix)] for prefix in FAMILIES}
        for rows in tables.values():
            while rows and not rows[-1]:
                rows.pop()
        return {prefix: rows for prefix, rows in tables.items() if rows}

    def energy_density(self, density: Density) -> Value:
        """The semilocal energy per unit volume."""
        energy: Value = 0.0
        for prefix, rows in self._polynomials.items():
            for base, first, second in FAMILIES[prefix].pieces(density):
                factor = polynomial(second, rows[-1])
                for row in rows[-2::-1]:
                    factor = factor * first + polynomial(second, row or [0.0])
                energy = energy + base * factor
        return energy

    def definition(self) -> dict[str, Any]:
        """All that determines the energy."""
        return {
            "coefficients": {
                term: float(self.coefficients[term]) for term in TERM_NAMES if self.coefficients.get(term)
            },
            "omega": float(self.omega),
            "vv10": self.vv10 and {"b": float(self.vv10[0]), "C": float(self.vv10[1])},
            "pw92": self.pw92,
        } | ({"mbd": float(self.mbd)} if self.mbd else {})

    def save(self, path: Path | str) -> None:
        content = {"format_version": FORMAT_VERSION, "name": self.name, **self.definition(), "notes": dict(self.notes)}
        write_text(Path(path), json.dumps(content, indent=2, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: Path | str) -> "Functional":
        text = read_text(Path(path), limit=10_000_000)
        try:
            return cls._from_json(json.loads(text, object_pairs_hook=_without_repeats))
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def _from_json(cls, content: Any) -> "Functional":
        if not isinstance(content, dict) or not isinstance(content.get("coefficients"), dict):
            raise InputError("not a functional file: it has no table of 'coefficients'")
        if (version := content.get("format_version")) != FORMAT_VERSION:
            raise InputError(f"format_version is {version!r}; this xcforge reads {FORMAT_VERSION}")
        for key in content.keys() - _FILE_KEYS:
            raise InputError(f"unknown key '{key}'.{suggestion(key, _FILE_KEYS)}")
        vv10, notes = content.get("vv10"), content.get("notes", {})
        if vv10 is not None and not (isinstance(vv10, dict) and vv10.keys() == {"b", "C"}):
            raise InputError("vv10: give null, or both 'b' and 'C'")
        return cls(
            str(content.get("name") or "unnamed"),
            content["coefficients"],
            content.get("omega", 0.0),
            (vv10["b"], vv10["C"]) if vv10 else None,
            content.get("pw92", "PW"),
            notes if isinstance(notes, dict) else {"text": notes},
            content.get("mbd"),
        )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100 and isfinite(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"the key '{key}' stands twice")
        content[key] = value
    return content
