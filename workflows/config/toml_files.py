"""Study and cluster files: TOML checked by pydantic, with errors that name the line, the key and the cause."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.files import read_text

SHIPPED = Path(__file__).with_name("studies")
_MAX_FILE_BYTES = 10_000_000
_FAULTS_SHOWN = 10
_LONGEST_FILE_NAME = 255

FileModel = TypeVar("FileModel", bound=BaseModel)
# The way to a value, such as ["datasets", "S22", "basis"].
Keys = Sequence[str | int]
# TOML as it was read, before any check.
Table = dict[str, Any]


class _Place(NamedTuple):
    """A line, and how many of the wanted keys it sets."""

    line: int | None
    keys_matched: int


@dataclass(frozen=True)
class Origin:
    """The TOML file that settings came from. `parent` is the one that it extends."""

    path: Path
    text: str
    parent: "Origin | None" = None

    def whole_text(self) -> str:
        """The file's text, followed by that of each file that it extends."""
        if not self.parent:
            return self.text
        return f"{self.text}\n# ---- {self.parent.path.name} ----\n{self.parent.whole_text()}"

    def file_beside(self, name: str) -> Path | None:
        """The file that a setting names, relative to this one; None if there is none."""
        path = self.path.parent / name
        return path if len(name) < _LONGEST_FILE_NAME and path.is_file() else None

    def name_of(self, keys: Keys) -> str:
        """What the user calls a setting."""
        return ".".join(map(str, keys))

    def error(self, keys: Keys, cause: str) -> InputError:
        """An error that names the file, the line that sets these keys, and the cause."""
        place = self._place(keys)
        if self.parent and self.parent._place(keys).keys_matched > place.keys_matched:
            return InputError(f"{self.path} extends {self.parent.error(keys, cause)}")
        where = f"{self.path}, line {place.line}" if place.line else str(self.path)
        return InputError(f"{where}: {self.name_of(keys)}: {cause}" if keys else f"{where}: {cause}")

    def _place(self, keys: Keys) -> _Place:
        """The first line that sets the longest beginning of these keys."""
        wanted = [key.lower() for key in keys if isinstance(key, str)]
        table: list[str] = []
        best = _Place(None, 0)
        for number, line in enumerate(self.text.lower().split("\n"), 1):
            if header := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
                table = _split_dotted(header[1])
                set_here = table
            elif "=" in line and not line.lstrip().startswith("#"):
                set_here = table + _split_dotted(line.partition("=")[0])
            else:
                continue
            shared = min(len(set_here), len(wanted))
            if shared > best.keys_matched and set_here[:shared] == wanted[:shared]:
                best = _Place(number, shared)
        return best


_FLAG_OF_KEY: dict[str | int, str] = {
    "basis": "--basis",
    "bases": "--basis",
    "grid": "--grid",
    "grids": "--grid",
    "counterpoise": "--counterpoise",
    "datasets": "--sets",
    "functionals": "--xc",
    "max_atoms": "--max-atoms",
}


@dataclass(frozen=True)
class CommandLine(Origin):
    """The origin of settings that came from a command line. Its errors name flags."""

    def name_of(self, keys: Keys) -> str:
        """The flag that gives a setting, or nothing if none does."""
        return next((_FLAG_OF_KEY[key] for key in reversed(keys) if key in _FLAG_OF_KEY), "")

    def error(self, keys: Keys, cause: str) -> InputError:
        """An error that names the flag behind these keys, and the cause."""
        flag = self.name_of(keys)
        cause = cause.replace('set on_problem = "skip"', "give --skip-problems").replace("this key is", "this is")
        return InputError(f"{flag}: {cause}" if flag else cause)


def _split_dotted(text: str) -> list[str]:
    parts = re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", text)
    return [part.strip().strip("\"'") for part in parts]


def load_toml(path: Path, model: type[FileModel]) -> tuple[FileModel, Origin]:
    """Read a file and check it against a model. Raises InputError with the place of each fault."""
    content, origin = read_toml(path)
    return checked(content, origin, model), origin


def read_toml(path: Path) -> tuple[Table, Origin]:
    """Read a file of format 1, without checking its keys."""
    origin = Origin(path, read_text(path, limit=_MAX_FILE_BYTES))
    try:
        content = tomllib.loads(origin.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise _syntax_error(origin, str(error)) from None
    version = content.get("format_version", 1)
    if version != 1:
        raise origin.error(["format_version"], f"this xcforge reads format 1, not {version!r}")
    return content, origin


def _syntax_error(origin: Origin, message: str) -> InputError:
    found = re.search(r"\(at line (\d+)", message)
    if not found:
        return InputError(f"{origin.path}: not TOML: {message}")
    number = int(found[1])
    line = origin.text.split("\n")[number - 1].strip()[:100]
    hint = ". Text needs straight double quotes, and numbers a decimal point" if "=" in line else ""
    return InputError(f"{origin.path}, line {number}: not TOML: {message}: {line}{hint}")


def checked(content: Table, origin: Origin, model: type[FileModel]) -> FileModel:
    """The content as a model. Raises InputError with one line for each fault."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # An unknown key usually explains a missing one, so it comes first.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = [str(origin.error(fault["loc"], _cause(model, fault))) for fault in faults[:_FAULTS_SHOWN]]
        raise InputError("\n".join(lines)) from None


def _cause(model: type[BaseModel], fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        *table, key = fault["loc"]
        return f"unknown key.{suggestion(str(key), _known_keys(model, table))}"
    if fault["type"] == "missing":
        return "this key is required"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    demand = fault["msg"].replace("Input should", "should")
    return f"{demand}, not {fault['input']!r:.60}"


def _known_keys(model: type[BaseModel], table: Keys) -> list[str]:
    """The keys of the table that lies at the end of this way."""
    annotation: Any = model
    for key in table:
        is_collection = get_origin(annotation) in (dict, list)
        annotation = get_args(annotation)[-1] if is_collection else annotation.model_fields[key].annotation
        if type(None) in get_args(annotation):
            annotation = get_args(annotation)[0]
        if get_origin(annotation) is Annotated:
            annotation = get_args(annotation)[0]
    return list(annotation.model_fields)
