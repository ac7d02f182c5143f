"""The keys of a study that assesses functionals. docs/assess.md explains them."""

from typing import Annotated, Literal

from xcforge.workflows.config.settings import Study
from xcforge.workflows.config.values import Distinct, OnOrOff, Section


class AssessSettings(Section):
    """The table [assess]. The first basis and the first grid are those that the others are compared with."""

    functionals: Annotated[list[str], Distinct]
    bases: Annotated[list[str], Distinct] | None = None
    grids: Annotated[list[str], Distinct] | None = None
    counterpoise: Annotated[Literal["on", "off", "both"], OnOrOff] = "off"
    optimise: bool = False


class Assessment(Study):
    """A study of the errors of existing functionals."""

    assess: AssessSettings
