"""The kinds of value that the keys of a study file take."""

from typing import Annotated, Any

from ase.data import atomic_numbers
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from xcforge.functional.integrals import Grid, parse_grid

_LONGEST_LIST = 1000


class Section(BaseModel):
    """A table of a study file. An unknown key is an error, and no value is converted to another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _element(text: str) -> str:
    symbol = text.capitalize()
    if not atomic_numbers.get(symbol):
        raise ValueError(f"'{text}' is not an element")
    return symbol


def _interval(bounds: list[float]) -> list[float]:
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise ValueError("give the lower bound and then the upper one")
    return bounds


def _distinct(values: list[Any]) -> list[Any]:
    has_repeats = len(set(values)) < len(values)
    if has_repeats or not 1 <= len(values) <= _LONGEST_LIST:
        raise ValueError(f"give from 1 to {_LONGEST_LIST:,} values, none of them twice")
    return values


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _upper(value: object) -> object:
    return value.upper() if isinstance(value, str) else value


def _on_or_off(value: object) -> object:
    if isinstance(value, bool):
        return "on" if value else "off"
    return _lower(value)


AnyCase = BeforeValidator(_lower)
UpperCase = BeforeValidator(_upper)
OnOrOff = BeforeValidator(_on_or_off)
Distinct = AfterValidator(_distinct)

Element = Annotated[str, AfterValidator(_element)]
GridSetting = Annotated[Grid, PlainValidator(parse_grid)]
Interval = Annotated[list[float], AfterValidator(_interval)]
Positive = Annotated[float, Field(gt=0, lt=1e30)]
Count = Annotated[int, Field(ge=1)]
Beta = Annotated[float, Field(ge=0.01, le=100)]
