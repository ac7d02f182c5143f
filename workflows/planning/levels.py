"""The level of theory of each species: its element's setting, else its dataset's, the database's, or the study's."""

from typing import Any

from xcforge.datasets import InputError, Reaction, Species
from xcforge.datasets.files import content_key
from xcforge.datasets.sources import CUSTOM_BASIS
from xcforge.functional import Level
from xcforge.functional.integrals import element_basis
from xcforge.workflows.config import DatasetSettings, Keys, Origin, ScfSettings, Study
from xcforge.workflows.planning.data_selection import matches
from xcforge.workflows.planning.observables import Observable
from xcforge.workflows.planning.points import Job

# All that a level depends on: the species, its dataset if that has settings, and the index of an exception there.
_Request = tuple[Species, str, int | None]


class JobMaker:
    """Gives each species its level, checks it, and makes one job of all that would give the same single point.

    Parameters
    ----------
    study, origin
        The settings, and where errors in them should point.
    **requests
        Fields of `Level` that a kind of study sets and a study file cannot, such as `volumes`.
    """

    def __init__(self, study: Study, origin: Origin, **requests: bool) -> None:
        self._study = study
        self._origin = origin
        self._scf_settings: dict[str, Any] = study.level.model_dump(include=set(ScfSettings.model_fields)) | requests
        elements = study.level.elements.items()
        self._element_bases = {symbol: self._located(own.basis) for symbol, own in elements if own.basis}
        self._element_grids = {symbol: own.grid for symbol, own in elements if own.grid}
        self._sizes: dict[_Request, int] = {}
        self._by_request: dict[tuple[_Request, type[Observable]], Job] = {}
        self._by_content: dict[str, Job] = {}

    def lacks_basis(self, species: Species, dataset: str) -> bool:
        """Whether the database prescribes a basis that it does not hold, and the study gives no other."""
        is_prescribed = self._study.level.from_database and not self._settings_of(dataset).basis
        return is_prescribed and species.basis == CUSTOM_BASIS

    def basis_size(self, species: Species, reaction: Reaction) -> int:
        """The number of basis functions of a species in a reaction. Zero if it lacks a basis."""
        if self.lacks_basis(species, reaction.dataset):
            return 0
        exception = self._exception_for(reaction.name, reaction.dataset)
        request = self._request(species, reaction.dataset, exception)
        if request not in self._sizes:
            self._sizes[request] = self._level(species, reaction.dataset, exception).basis_size(species)
        return self._sizes[request]

    def job(self, species: Species, dataset: str, observable: Observable) -> Job:
        """The single point of a species in a dataset. Raises InputError if it cannot be computed."""
        exception = self._exception_for(observable.reaction.name, dataset)
        request = self._request(species, dataset, exception), type(observable)
        if request not in self._by_request:
            level = observable.level_for(species, self._level(species, dataset, exception))
            content = content_key([species.fingerprint, level.definition(species)])
            self._by_request[request] = self._by_content.setdefault(content, Job(species, level))
        return self._by_request[request]

    def _request(self, species: Species, dataset: str, exception: int | None) -> _Request:
        return species, dataset if dataset in self._study.datasets else "", exception

    def _exception_for(self, reaction: str, dataset: str) -> int | None:
        """The index of the first of the dataset's exceptions that names the reaction."""
        exceptions = self._settings_of(dataset).exceptions
        return next((index for index, each in enumerate(exceptions) if matches(reaction, each.reactions)), None)

    def _settings_of(self, dataset: str) -> DatasetSettings:
        return self._study.settings_of(dataset) if self._study.level.from_datasets else DatasetSettings()

    def _level(self, species: Species, dataset: str, exception: int | None) -> Level:
        common = self._study.level
        own = self._settings_of(dataset)
        if exception is not None:
            own = own.model_copy(update=own.exceptions[exception].model_dump(exclude_unset=True, exclude={"reactions"}))
        prescribed_grid = species.grid if common.from_database else None
        extra_grids = common.extra_grids if own.extra_grids is None else own.extra_grids
        x2c = common.x2c if own.x2c is None else own.x2c
        basis, element_bases = self._bases(species, dataset, own, x2c)
        scf_settings: dict[str, Any] = self._scf_settings | {"x2c": x2c}
        try:
            level = Level(
                basis=basis,
                grid=own.grid or prescribed_grid or common.grid,
                nlc_grid=own.nlc_grid or common.nlc_grid,
                extra_grids=tuple(extra_grids),
                element_bases=element_bases,
                element_grids=self._element_grids,
                **scf_settings,
            )
            level.check_electrons(species)
        except InputError as error:
            raise self._origin.error(["level"], f"{species.name}: {error}") from None
        return level

    def _bases(self, species: Species, dataset: str, own: DatasetSettings, x2c: bool) -> tuple[str, dict[str, str]]:
        """The basis, and those of the elements that have their own, once every element's basis has been found."""
        common = self._study.level
        prescribed = species.basis if common.from_database else None
        keys = ["datasets", dataset, "basis"] if own.basis else ["level", "basis"]
        name = own.basis or prescribed or common.basis
        if not name:
            raise self._origin.error(keys, "this key is required")
        basis = self._located(name)
        in_dataset = {symbol: self._located(name) for symbol, name in own.element_bases.items()}
        for symbol in dict.fromkeys(species.symbols):
            if symbol in self._element_bases:
                self._check(species, symbol, self._element_bases[symbol], x2c, ["level", "elements", symbol, "basis"])
            elif symbol in in_dataset:
                self._check(species, symbol, in_dataset[symbol], x2c, ["datasets", dataset, "element_bases"])
            else:
                self._check(species, symbol, basis, x2c, keys)
        return basis, in_dataset | self._element_bases

    def _check(self, species: Species, symbol: str, basis: str, x2c: bool, keys: Keys) -> None:
        try:
            element_basis(basis, symbol, x2c)
        except InputError as error:
            raise self._origin.error(keys, f"for {species.name}: {error}") from None

    def _located(self, basis: str) -> str:
        """A basis file is looked for beside the study."""
        file = self._origin.file_beside(basis)
        return str(file.resolve()) if file else basis
