"""What a search reports of itself."""

from xcforge.workflows.results.common import ResultModel


class SearchRow(ResultModel):
    """The search of one size. Of the `ranked` best fits by error alone, each filter `removed` some, in turn."""

    uniform_gas: bool
    size: int
    searched: int
    rank_deficient: int
    exhaustive: bool
    rounds: int | None
    ranked: int
    removed: dict[str, int]
    kept: int


class FreezingRow(ResultModel):
    """A round of freezing. Of the terms that are not `frozen`, its survivors use `commonest` most: `uses` times."""

    frozen: list[str]
    size: int
    searched: int
    removed: dict[str, int]
    survivors: int
    commonest: str | None
    uses: int
