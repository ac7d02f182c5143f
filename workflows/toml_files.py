"""Study and cluster files: TOML checked by pydantic, with errors that name the line, the key and the cause."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.files import read_text, write_new_text

SHIPPED = Path(__file__).with_name("studies")
Model = TypeVar("Model", bound=BaseModel)
Keys = Sequence[str | int]


@dataclass(frozen=True)
class Source:
    """A TOML file, for pointing at its lines."""

    path: Path
    text: str

    def error(self, keys: Keys, cause: str) -> InputError:
        line = self._line([key.lower() for key in keys if isinstance(key, str)])
        dotted = ".".join(map(str, keys))
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {f'{dotted}: ' if dotted else ''}{cause}")

    def _line(self, wanted: list[str]) -> int | None:
        """The line that sets the longest beginning of these keys."""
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
        return best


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
    try:
        return model.model_validate(content), source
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
    return list(model.model_fields)
