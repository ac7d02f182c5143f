"""The functional forms that a study searches, and their names in the paper."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.functional import TERM_NAMES
from xcforge.functional.terms import B97_FAMILIES, NONSEPARABLE, Family
from xcforge.search import Array, Space, Subsets
from xcforge.workflows.config import Keys, Source, Study


@dataclass(frozen=True, eq=False)
class Forms:
    """The forms with the uniform-gas constraint on exchange, or those without it. `jobs` are (space, size)."""

    uniform_gas: bool
    terms: tuple[str, ...]
    jobs: list[tuple[Space, int]]
    constant_term: str

    @cached_property
    def directions(self) -> Array:
        """[column, term]: what one unit of a column changes. Under the constraint, LSDA gives way to exact exchange."""
        directions = np.eye(len(TERM_NAMES))[[TERM_NAMES.index(term) for term in self.terms]]
        if self.uniform_gas:
            directions[[term.startswith("exx") for term in self.terms], TERM_NAMES.index(self.constant_term)] = -1
        return directions

    def changes(self, subsets: Subsets, coefficients: Array) -> Array:
        """[fit, term]: the change of every coefficient from the guess."""
        changes: Array = np.einsum("fk,fkt->ft", coefficients, self.directions[subsets])
        return changes

    def count(self) -> int:
        return sum(space.count(size) for space, size in self.jobs)


def families_of(study: Study) -> tuple[Family, ...]:
    """Exchange, same-spin and opposite-spin correlation."""
    return (NONSEPARABLE, *B97_FAMILIES[1:]) if study.search.terms == "nonseparable" else B97_FAMILIES


def other_terms(study: Study) -> tuple[list[str], list[str]]:
    """The study's exact-exchange term and its dispersion term, where it has them."""
    exact = {"local": [], "global": ["exx"], "range-separated": ["exx_sr"]}[study.guess.exchange]
    return exact, ["d2"] if study.guess.dispersion == "d2" else []


def _at_zero_gradient(study: Study) -> list[str]:
    """The exchange terms that the uniform gas has, and that its constraint therefore fixes."""
    return [f"nx_0{j}" for j in range(4)] if study.search.terms == "nonseparable" else ["x_00"]


def make_forms(study: Study, source: Source) -> list[Forms]:
    """The forms of J. Chem. Phys. 140, 18A527 (2014), Table 3, narrowed by the study's settings."""
    settings, (exact, dispersion), limits = study.search, other_terms(study), _at_zero_gradient(study)
    available = [term for term in _semilocal_terms(study) + exact + dispersion if term not in settings.banned]
    for term in settings.forced:
        if term not in available or (term in limits and settings.uniform_gas == "on"):
            raise source.error(["search", "forced"], f"{term} is not a free term of this study")
    always = [term for term in (exact if study.guess.exchange == "global" else []) + dispersion if term in available]
    # Each entry: the terms that it forces and bans, and how many others it needs at least.
    variants: dict[bool, list[tuple[list[str], list[str], int]]] = {}
    if settings.uniform_gas != "off":
        variants[True] = [([], limits, 1)]
    if settings.uniform_gas != "on":
        # Without one of these among its free terms, a form would keep the constraint after all.
        relaxing = limits + exact
        by_first = [([term], relaxing[:place], 0) for place, term in enumerate(relaxing)]
        variants[False] = [([], [], 1)] if "exx" in always else by_first
    all_forms = []
    for uniform_gas, entries in variants.items():
        terms = tuple(term for term in available if not (uniform_gas and term in limits))
        jobs = []
        for forced, banned, others in entries:
            if not set(forced) <= set(terms) or set(banned) & set(settings.forced):
                continue
            space = _space(study, terms, [*always, *forced, *settings.forced], banned)
            sizes = [len(terms)] if settings.method == "smooth" else settings.sizes or range(1, len(terms) + 1)
            jobs += [(space, size) for size in sizes if size >= len(always) + others and space.count(size)]
        all_forms += [Forms(uniform_gas, terms, jobs, settings.constant_term)] if jobs else []
    if not all_forms:
        raise source.error(["search"], "these settings leave no form to fit")
    return all_forms


def single_form(study: Study, terms: Sequence[str], uniform_gas: bool | None = None) -> Forms:
    """Just these terms. By default the constraint holds unless the study or one of the terms lifts it."""
    if uniform_gas is None:
        uniform_gas = study.search.uniform_gas != "off" and set(terms).isdisjoint(_at_zero_gradient(study))
    ordered = tuple(sorted(terms, key=TERM_NAMES.index))
    return Forms(uniform_gas, ordered, [(Space((), tuple(range(len(terms)))), len(terms))], study.search.constant_term)


def check_form(study: Study, source: Source, terms: Sequence[str], keys: Keys) -> None:
    exact, dispersion = other_terms(study)
    for term in terms:
        if term not in exact + dispersion and not any(term in family.powers for family in families_of(study)):
            raise source.error(keys, f"{term} does not belong to this study's kind of functional")


def _semilocal_terms(study: Study) -> list[str]:
    """A truncation nI allows powers up to n individually, and nT up to a total order of n."""
    settings, terms = study.search, []
    truncations = re.findall(r"(\d+)([IT])", settings.truncation)
    for family, (order, kind) in zip(families_of(study), truncations, strict=True):
        for name, (i, j) in family.powers.items():
            fixed_by_limit = settings.uniform_gas_correlation and name in ("css_00", "cos_00")
            needs_tau = i and family.variables[0] == "w"
            within = (max(i, j) if kind == "I" else i + j) <= int(order) and (
                settings.terms == "meta-gga" or not needs_tau
            )
            terms += [name] if within and not fixed_by_limit else []
    return terms


def _space(study: Study, terms: tuple[str, ...], forced: list[str], banned: list[str]) -> Space:
    column = {term: index for index, term in enumerate(terms) if term not in banned}
    requires = {}
    for family in () if study.search.skip_powers else families_of(study):
        # The constant term is the guess's, so no power needs it to be free.
        by_powers = {powers: column[name] for name, powers in family.powers.items() if name in column and any(powers)}
        for (i, j), index in by_powers.items():
            requires[index] = tuple(by_powers[lower] for lower in ((i - 1, j), (i, j - 1)) if lower in by_powers)
    return Space(tuple(column.values()), tuple(column[term] for term in forced), requires)


def descriptor(study: Study, free_terms: Sequence[str], uniform_gas: bool) -> str:
    """As in the paper's Table 4: RV-12.01.01.Xy.

    Meta-GGA forms list both powers, as in RV-01_10.00.10_21.Xy, and nonseparable exchange too, after an n.
    """
    guess, factors = study.guess, []
    for family in families_of(study):
        both = family is NONSEPARABLE or any(i and t in free_terms for t, (i, _) in family.powers.items())
        both = both or study.search.terms == "meta-gga"
        powers = [name[-2 if both else -1 :] for name in family.powers if name in free_terms]
        factors.append("n" * (family is NONSEPARABLE) + (("_" if both else "").join(powers) or "\u2205"))
    exact = guess.exact_exchange or any(term.startswith("exx") for term in free_terms)
    dispersion = {"none": "N", "d2": "D", "vv10": "V", "mbd": "M"}[guess.dispersion]
    ending = ("X" if exact else "0") + ("y" if uniform_gas else "n")
    return f"{guess.exchange[0].upper()}{dispersion}-{'.'.join(factors)}.{ending}"
