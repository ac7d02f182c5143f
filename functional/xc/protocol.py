"""What every kind of functional can be asked."""

from abc import ABC, abstractmethod
from typing import Any

from xcforge.functional.dispersion import Dispersion
from xcforge.functional.xc.description import Correction, Description, ExactExchange, LibxcPart, Vv10


class BaseFunctional(ABC):
    """The questions that fitted, published and enhanced functionals all answer. Each kind is a frozen dataclass.

    Attributes
    ----------
    name
        For people. It enters no key.
    mbd
        The beta of a many-body dispersion correction, or None.
    """

    name: str
    mbd: float | None

    @abstractmethod
    def definition(self) -> dict[str, Any]:
        """All that determines the energy, as JSON can hold it. Keys of stored results are hashed from this."""

    @abstractmethod
    def exchange_alone(self) -> "BaseFunctional | None":
        """The semilocal exchange without correlation, or None where the two cannot be told apart."""

    @property
    @abstractmethod
    def needs_gradient(self) -> bool:
        """Whether the semilocal part needs more than the density."""

    @property
    @abstractmethod
    def needs_tau(self) -> bool:
        """Whether it is a meta-GGA."""

    @property
    def exact_shares(self) -> ExactExchange:
        """The shares of exact exchange at short and long range, and omega."""
        return ExactExchange()

    @property
    def vv10_parameters(self) -> Vv10 | None:
        """Those of its nonlocal correlation, if it has any."""
        return None

    @property
    def dispersion(self) -> Dispersion | None:
        """Its D2, D3 or D4 correction, if it has one."""
        return None

    @property
    def libxc_parts(self) -> tuple[LibxcPart, ...]:
        """What libxc evaluates of it."""
        return ()

    @property
    def own_part(self) -> str:
        """In words, the semilocal part that xcforge evaluates itself."""
        return ""

    @property
    def choices(self) -> tuple[str, ...]:
        """Sentences on what was chosen for the user, where the name leaves room for doubt."""
        return ()

    @property
    def has_vv10(self) -> bool:
        """Whether the SCF includes VV10."""
        return self.vv10_parameters is not None

    def describe(self) -> Description:
        """State what runs.

        Examples
        --------
        >>> from xcforge.functional import load_functional
        >>> print(load_functional("PBE0-MBD(0.85)").describe())
        libxc: HYB_GGA_XC_PBEH; exact exchange: 0.25; dispersion: MBD@rsSCS with beta = 0.85
        """
        correction = None
        if self.dispersion:
            correction = Correction(self.dispersion.title, self.dispersion.parameters())
        elif self.mbd:
            correction = Correction("MBD@rsSCS", {"beta": self.mbd})
        return Description(
            name=self.name,
            libxc=self.libxc_parts,
            own_part=self.own_part,
            exact_exchange=self.exact_shares,
            vv10=self.vv10_parameters,
            dispersion=correction,
            notes=self.choices,
        )
