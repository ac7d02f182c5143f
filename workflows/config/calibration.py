"""The keys of a study that calibrates many-body dispersion. docs/mbd.md explains them."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from xcforge.workflows.config.settings import Study
from xcforge.workflows.config.values import Beta, Section

_ROUNDING = 1e-9


def _labelled(value: object) -> object:
    """In a list, each name is its own label."""
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return {name: name for name in value}
    return value


class MbdSettings(Section):
    """The table [mbd]. `functionals` are names or files by label. `betas` are the first, the last and the step."""

    functionals: Annotated[dict[str, str], Field(min_length=1), BeforeValidator(_labelled)]
    counterpoise: bool = True
    betas: Annotated[list[Beta], Field(min_length=3, max_length=3)] = [0.35, 1.19, 0.01]

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        first, last, step = self.betas
        if first + 2 * step > last + _ROUNDING:
            raise ValueError("betas are the first, the last and the step, and must make three values or more")
        return self

    def scanned_betas(self) -> list[float]:
        """Every value from the first to the last."""
        first, last, step = self.betas
        return [float(beta) for beta in np.round(np.arange(first, last + _ROUNDING, step), 6)]


class Calibration(Study):
    """A study that finds the best range separation of MBD for each of some functionals."""

    mbd: MbdSettings
