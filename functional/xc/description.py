"""The statement of what ran, which every result carries."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class LibxcPart:
    """One functional of libxc, by its name and number there, and the share with which it enters."""

    name: str
    number: int
    share: float


@dataclass(frozen=True)
class ExactExchange:
    """The shares of exact exchange, split by erf(omega r). They are equal where `omega` (1/bohr) is zero."""

    short_range: float = 0.0
    long_range: float = 0.0
    omega: float = 0.0

    def __str__(self) -> str:
        if not self.omega:
            return f"{self.short_range:g}"
        return f"{self.short_range:g} at short range, {self.long_range:g} at long range, omega = {self.omega:g}"


@dataclass(frozen=True)
class Vv10:
    """The two parameters of VV10, and the share with which it enters."""

    b: float
    C: float
    share: float = 1.0

    def __str__(self) -> str:
        return f"b = {self.b:g}, C = {self.C:g}" + ("" if self.share == 1 else f", times {self.share:g}")


@dataclass(frozen=True)
class Correction:
    """A dispersion correction that is added after the SCF: D2, D3, D4 or MBD, with its parameters."""

    model: str
    parameters: dict[str, float]

    def __str__(self) -> str:
        values = ", ".join(f"{symbol} = {value:.10g}" for symbol, value in self.parameters.items())
        return f"{self.model} with {values}"


@dataclass(frozen=True)
class Description:
    """What a functional is made of.

    Attributes
    ----------
    name
        As the user gave it.
    libxc
        The parts that libxc evaluates.
    own_part
        In words, the semilocal part that xcforge evaluates itself; empty if there is none.
    exact_exchange, vv10, dispersion
        The last two are None where the functional has none.
    notes
        Each choice that was made for the user, such as which B3LYP.
    """

    name: str
    libxc: tuple[LibxcPart, ...]
    own_part: str
    exact_exchange: ExactExchange
    vv10: Vv10 | None
    dispersion: Correction | None
    notes: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        """The same as dictionaries, lists, numbers and text."""
        content = asdict(self)
        return content | {"libxc": list(content["libxc"]), "notes": list(self.notes)}

    def rows(self) -> list[tuple[str, str]]:
        """A heading and a text for each ingredient that the functional has, and for each note."""
        parts = [part.name if part.share == 1 else f"{part.share:.10g} {part.name}" for part in self.libxc]
        has_exact_exchange = self.exact_exchange.short_range or self.exact_exchange.long_range
        ingredients = {
            "semilocal": self.own_part,
            "libxc": " + ".join(parts).replace("+ -", "- "),
            "exact exchange": self.exact_exchange if has_exact_exchange else None,
            "VV10": self.vv10,
            "dispersion": self.dispersion,
        }
        rows = [(heading, str(ingredient)) for heading, ingredient in ingredients.items() if ingredient]
        return rows + [("note", note) for note in self.notes]

    def __str__(self) -> str:
        return "; ".join(f"{heading}: {text}" for heading, text in self.rows())
