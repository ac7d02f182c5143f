"""Study and cluster files: TOML checked by pydantic, with errors that name the line, the key and the cause."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.files import read_text, write_new_text

SHIPPED = Path(__file__).with_name("studies")
Model = TypeVar("Model", bound=BaseModel)
Keys = Sequence[str | int]


@dataclass(frozen=True)
class Source:
    """A TOML file, for pointing at its lines. `parent` is the one that it extends."""

    path: Path
    text: str
    parent: "Source | None" = None

    def whole_text(self) -> str:
        return self.text + (f"\n# ---- {self.parent.path.name} ----\n{self.parent.whole_text()}" if self.parent else "")

    def error(self, keys: Keys, cause: str) -> InputError:
        wanted = [key.lower() for key in keys if isinstance(key, str)]
        line, depth = self._line(wanted)
        if self.parent and self.parent._line(wanted)[1] > depth:
            return InputError(f"{self.path} extends {self.parent.error(keys, cause)}")
        dotted = ".".join(map(str, keys))
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {f'{dotted}: ' if dotted else ''}{cause}")

    def _line(self, wanted: list[str]) -> tuple[int | None, int]:
        """The line that sets the longest beginning of these keys, and that length."""
        table: list[str] = []
        best, depth = None, 0
        for number, line in enumerate(self.text.lower().split("\n"), 1):
            if header := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
                keys = table = _dotted(header[1])
            elif "=" in line and not line.lstrip().startswith("#"):
                keys = table + _dotted(line.partition("=")[0])
            else:
                continue
            shared = min(len(keys), len(wanted))
            if shared > depth and keys[:shared] == wanted[:shared]:
                best, depth = number, shared
        return best, depth


@dataclass(frozen=True)
class Flags(Source):
    """Settings that came from a command line, and the flag of each key."""

    def error(self, keys: Keys, cause: str) -> InputError:
        flag = next((_FLAGS[key] for key in reversed(keys) if key in _FLAGS), "")
        cause = cause.replace('set on_problem = "skip"', "give --skip-problems").replace("this key is", "this is")
        return InputError(f"{flag}: {cause}" if flag else cause)


_FLAGS: dict[str | int, str] = {
    "basis": "--basis",
    "bases": "--basis",
    "grid": "--grid",
    "grids": "--grid",
    "counterpoise": "--counterpoise",
    "datasets": "--sets",
    "functionals": "--xc",
    "max_atoms": "--max-atoms",
}


def _dotted(text: str) -> list[str]:
    return [part.strip().strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", text)]


def write_template(name: str = "quickstart", out: str | Path | None = None) -> Path:
    """Copy a shipped study, or the cluster file called 'cluster', for editing. Returns the new file."""
    templates = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if name not in templates:
        raise InputError(f"there is no template '{name}'.{suggestion(name, templates)} Name the new file with --out.")
    target = Path(out or f"{name}.toml")
    write_new_text(target, read_text(templates[name]))
    return target


def load_toml(path: Path, model: type[Model]) -> tuple[Model, Source]:
    content, source = read_toml(path)
    return checked(content, source, model), source


def read_toml(path: Path) -> tuple[dict[str, Any], Source]:
    source = Source(path, read_text(path, limit=10_000_000))
    try:
        content = tomllib.loads(source.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"\(at line (\d+)", str(error))
        line = source.text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
        hint = ". Text needs straight double quotes, and numbers a decimal point" if "=" in line else ""
        raise InputError(f"{path}{f', line {place[1]}' if place else ''}: not TOML: {error}: {line}{hint}") from None
    if (version := content.get("format_version", 1)) != 1:
        raise source.error(["format_version"], f"this xcforge reads format 1, not {version!r}")
    return content, source


def checked(content: dict[str, Any], source: Source, model: type[Model]) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # An unknown key usually explains a missing one, so it comes first.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError("\n".join(str(source.error(f["loc"], _cause(model, f))) for f in faults[:10])) from None


def _cause(model: type[BaseModel], fault: Any) -> str:
    if fault["type"] == "extra_forbidden":
        return f"unknown key.{suggestion(fault['loc'][-1], _known_keys(model, fault['loc'][:-1]))}"
    if fault["type"] == "missing":
        return "this key is required"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    return f"{fault['msg'].replace('Input should', 'should')}, not {fault['input']!r:.60}"


def _known_keys(model: Any, keys: Keys) -> list[str]:
    for key in keys:
        model = get_args(model)[-1] if get_origin(model) in (dict, list) else model.model_fields[key].annotation
        if type(None) in get_args(model):
            model = get_args(model)[0]
        model = get_args(model)[0] if get_origin(model) is Annotated else model
    return list(model.model_fields)
