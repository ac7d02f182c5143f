"""The functional forms that a study searches, and their names in the paper."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.functional import TERM_NAMES
from xcforge.functional.terms import FAMILIES
from xcforge.search import Space
from xcforge.search.matrix import Array, Subsets
from xcforge.workflows.study import Study
from xcforge.workflows.toml_files import Source


@dataclass(frozen=True, eq=False)
class Forms:
    """The forms with the uniform-gas constraint on exchange, or those without it. `jobs` are (space, size)."""

    uniform_gas: bool
    terms: tuple[str, ...]
    jobs: list[tuple[Space, int]]

    @cached_property
    def directions(self) -> Array:
        """[column, term]: what one unit of a column changes. Under the constraint, x_00 gives way to exact exchange."""
        directions = np.eye(len(TERM_NAMES))[[TERM_NAMES.index(term) for term in self.terms]]
        if self.uniform_gas:
            directions[[term.startswith("exx") for term in self.terms], TERM_NAMES.index("x_00")] = -1
        return directions

    def changes(self, subsets: Subsets, coefficients: Array) -> Array:
        """[fit, term]: the change of every coefficient from the guess."""
        changes: Array = np.einsum("fk,fkt->ft", coefficients, self.directions[subsets])
        return changes

    def count(self) -> int:
        return sum(space.count(size) for space, size in self.jobs)


def make_forms(study: Study, source: Source) -> list[Forms]:
    """The forms of J. Chem. Phys. 140, 18A527 (2014), Table 3, narrowed by the study's settings."""
    settings, exchange = study.search, study.guess.exchange
    exact = {"local": [], "global": ["exx"], "range-separated": ["exx_sr"]}[exchange]
    dispersion = ["d2"] if study.guess.dispersion == "d2" else []
    available = [term for term in _semilocal_terms(study) + exact + dispersion if term not in settings.banned]
    for term in settings.forced:
        if term not in available or (term == "x_00" and settings.uniform_gas == "on"):
            raise source.error(["search", "forced"], f"{term} is not a free term of this study")
    always = [term for term in (exact if exchange == "global" else []) + dispersion if term in available]
    # Each entry: the terms that it forces and bans, and how many others it needs at least.
    variants: dict[bool, list[tuple[list[str], list[str], int]]] = {}
    if settings.uniform_gas != "off":
        variants[True] = [([], ["x_00"], 1)]
    if settings.uniform_gas != "on":
        # Without x_00 or exact exchange among its free terms, a form would keep the constraint after all.
        variants[False] = (
            [([], [], 1)] if "exx" in always else [(["x_00"], [], 0), *((([term], ["x_00"], 0)) for term in exact)]
        )
    all_forms = []
    for uniform_gas, entries in variants.items():
        terms = tuple(term for term in available if not (uniform_gas and term == "x_00"))
        jobs = []
        for forced, banned, others in entries:
            if not set(forced) <= set(terms) or set(banned) & set(settings.forced):
                continue
            space = _space(terms, [*always, *forced, *settings.forced], banned, settings.skip_powers)
            sizes = settings.sizes or range(1, len(terms) + 1)
            jobs += [(space, size) for size in sizes if size >= len(always) + others and space.count(size)]
        all_forms += [Forms(uniform_gas, terms, jobs)] if jobs else []
    if not all_forms:
        raise source.error(["search"], "these settings leave no form to fit")
    return all_forms


def _semilocal_terms(study: Study) -> list[str]:
    """A truncation nI allows powers up to n individually, and nT up to a total order of n."""
    settings, terms = study.search, []
    truncations = re.findall(r"(\d+)([IT])", settings.truncation)
    for family, (order, kind) in zip(FAMILIES.values(), truncations, strict=True):
        for name, (i, j) in family.powers.items():
            fixed_by_limit = settings.uniform_gas_correlation and name in ("css_00", "cos_00")
            within = (max(i, j) if kind == "I" else i + j) <= int(order) and not (i and settings.terms == "gga")
            terms += [name] if within and not fixed_by_limit else []
    return terms


def _space(terms: tuple[str, ...], forced: list[str], banned: list[str], skip_powers: bool) -> Space:
    column = {term: index for index, term in enumerate(terms) if term not in banned}
    requires = {}
    for family in () if skip_powers else FAMILIES.values():
        # The constant term is the guess's, so no power needs it to be free.
        by_powers = {powers: column[name] for name, powers in family.powers.items() if name in column and any(powers)}
        for (i, j), index in by_powers.items():
            requires[index] = tuple(by_powers[lower] for lower in ((i - 1, j), (i, j - 1)) if lower in by_powers)
    return Space(tuple(column.values()), tuple(column[term] for term in forced), requires)


def descriptor(study: Study, free_terms: Sequence[str], uniform_gas: bool) -> str:
    """As in the paper's Table 4: RV-12.01.01.Xy. Meta-GGA forms list both powers, as in RV-01_10.00.10_21.Xy."""
    guess, is_gga = study.guess, study.search.terms == "gga"
    factors = []
    for family in FAMILIES.values():
        powers = [name[-1 if is_gga else -2 :] for name in family.powers if name in free_terms]
        factors.append(("" if is_gga else "_").join(powers) or "\u2205")
    exact = guess.exact_exchange or any(term.startswith("exx") for term in free_terms)
    dispersion = {"none": "N", "d2": "D", "vv10": "V"}[guess.dispersion]
    ending = ("X" if exact else "0") + ("y" if uniform_gas else "n")
    return f"{guess.exchange[0].upper()}{dispersion}-{'.'.join(factors)}.{ending}"
