"""The exact conditions and enhancement factors of some functionals."""

from xcforge.workflows.results.common import ResultModel


class ConditionRow(ResultModel):
    """Whether an exact condition holds, the number that decides it, and what that number is."""

    name: str
    holds: bool
    value: float
    meaning: str


class FunctionalConditions(ResultModel):
    """One functional's conditions, F_x at `s` and at `s_far`, and F_xc at `s` for each of `rs`."""

    conditions: list[ConditionRow]
    exchange: list[float]
    exchange_far: list[float]
    with_correlation: list[list[float]]


class Conditions(ResultModel):
    """`s` and `s_far` are reduced gradients, and `rs` Wigner-Seitz radii in bohr."""

    s: list[float]
    s_far: list[float]
    rs: tuple[float, ...]
    functionals: dict[str, FunctionalConditions]

    def rows(self) -> list[tuple[ConditionRow, ...]]:
        """For each condition, its entry for each functional."""
        return list(zip(*(entry.conditions for entry in self.functionals.values()), strict=True))
