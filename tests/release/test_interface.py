"""Whatever was written against the release 248741f still works: a later one may add, but not remove or change."""

import json
from pathlib import Path

import pytest

SNAPSHOT = Path(__file__).parent / "248741f"

# Defaults that are spelt anew and mean the same: every power of the release's terms, and all sizes.
RESPELT = {"design.search.truncation": "None", "design.search.sizes": "[]"}


def recorded(name):
    return json.loads((SNAPSHOT / f"{name}.json").read_text())


def broken_calls(old, new):
    """Why a call that suits the `old` parameters may not suit the `new` ones, or may mean something else."""
    today = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if name not in today:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = today.pop(name)
        if new_kind != kind and (kind, new_kind) != ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"):
            yield f"{name} was {kind}"
        if kind.startswith("POSITIONAL") and new_place != place:
            yield f"{name} has moved"
        if default and new_default != default:
            yield f"{name} had the default {default[0]}"
    for name, (_, kind, default) in today.items():
        if not default and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(("new", "breaks"), [
    (lambda a, b=1, *, c=2: 0, 0), (lambda a=0, b=1, c=2, d=3: 0, 0), (lambda a, *, c=2: 0, 1),
    (lambda a, d=0, b=1, *, c=2: 0, 1), (lambda a, b=2, *, c=2: 0, 1), (lambda a, *, b=1, c=2: 0, 1),
    (lambda a, b=1, *, c=2, d: 0, 1),
])  # fmt: skip
def test_the_comparison_of_parameters_sees_each_kind_of_break(new, breaks, promises):
    old = promises.parameters(lambda a, b=1, *, c=2: 0)
    assert len(list(broken_calls(old, promises.parameters(new)))) == breaks


def test_public_names_attributes_and_parameters(promises):
    today = promises.public_names()
    faults = []
    for name, parameters in recorded("names").items():
        if name not in today:
            faults.append(f"{name} is gone")
        elif parameters is not None and today[name] is None:
            faults.append(f"{name} cannot be called")
        elif parameters is not None:
            faults += [f"{name}: {fault}" for fault in broken_calls(parameters, today[name])]
    assert faults == []


def changes(old, new):
    """Of flags or keys: those that are gone or have changed, and new ones that old input would have to give."""
    for name, before in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        now = new[name]
        if now["required"] and not before["required"]:
            yield f"{name} is now required"
        if not before["required"] and now["default"] not in (before["default"], RESPELT.get(name)):
            yield f"{name} had the default {before['default']}"
        if now.get("choices") and (lost := set(before["choices"]) - set(now["choices"])):
            yield f"{name} no longer takes {lost}"
        if now.get("takes_value") != before.get("takes_value") or now.get("repeatable", 0) < before.get(
            "repeatable", 0
        ):
            yield f"{name} takes other values"
    old_parents = {parent(name) for name in old}
    for name in new.keys() - old.keys():
        if new[name]["required"] and parent(name) in old_parents:
            yield f"{name} is new and required"


def parent(name):
    """The command of a flag, or the table of a key."""
    return name.split(" -")[0].split(" argument")[0] if " " in name else name.rpartition(".")[0]


def test_flags(promises):
    assert list(changes(recorded("flags"), promises.flags())) == []


def test_keys_of_study_and_cluster_files(promises):
    assert list(changes(recorded("file_keys"), promises.file_keys())) == []


@pytest.mark.parametrize("command", recorded("json_keys"))
def test_json_keys(command, rerun, promises):
    assert set(recorded("json_keys")[command]) - promises.json_keys(rerun[command]) == set()
