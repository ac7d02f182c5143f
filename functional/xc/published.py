"""A functional that libxc evaluates."""

from dataclasses import dataclass, field
from typing import Any

from pyscf.dft import libxc

from xcforge.functional.dispersion import Dispersion
from xcforge.functional.xc.description import ExactExchange, LibxcPart, Vv10
from xcforge.functional.xc.libxc_parts import exact_exchange_of, exchange_code, parts_of
from xcforge.functional.xc.protocol import BaseFunctional


@dataclass(frozen=True)
class Published(BaseFunctional):
    """A functional that libxc evaluates. `load_functional` makes one from a name or a formula.

    Parameters
    ----------
    name
        As the user gave it.
    xc
        Its code for PySCF.
    nonlocal_part
        False where a dispersion correction takes the place of the code's VV10.
    dispersion
        A D2, D3 or D4 correction.
    added_vv10
        (b, C), for a code that has no VV10 of its own.
    mbd
        The beta of a many-body dispersion correction.
    choices
        Sentences on what was chosen for the user, where the name leaves room for doubt.
    """

    name: str
    xc: str
    nonlocal_part: bool = True
    dispersion: Dispersion | None = None
    added_vv10: tuple[float, float] | None = None
    mbd: float | None = None
    choices: tuple[str, ...] = field(default=(), compare=False)

    @property
    def vv10(self) -> bool:
        """The same as `has_vv10`."""
        return self.has_vv10

    @property
    def vv10_parameters(self) -> Vv10 | None:
        if self.added_vv10:
            return Vv10(*self.added_vv10)
        if not self.nonlocal_part or not libxc.is_nlc(self.xc):
            return None
        (b, c), share = libxc.nlc_coeff(self.xc)[0]
        return Vv10(b, c, float(share))

    @property
    def needs_gradient(self) -> bool:
        return libxc.xc_type(self.xc) in ("GGA", "MGGA")

    @property
    def needs_tau(self) -> bool:
        return bool(libxc.is_meta_gga(self.xc))

    @property
    def exact_shares(self) -> ExactExchange:
        return exact_exchange_of(self.xc)

    @property
    def libxc_parts(self) -> tuple[LibxcPart, ...]:
        return parts_of(self.xc)

    def exchange_alone(self) -> "Published | None":
        code = exchange_code(self.xc)
        return Published(self.name, code) if code else None

    def definition(self) -> dict[str, Any]:
        exact, _ = libxc.parse_xc(self.xc)
        definition = {
            "exact_exchange": [float(value) for value in exact],
            "libxc": sorted([part.number, part.share] for part in self.libxc_parts),
            "vv10": self.added_vv10 or self.has_vv10,
            "dispersion": self.dispersion.definition() if self.dispersion else None,
        }
        return definition | ({"mbd": self.mbd} if self.mbd else {})
