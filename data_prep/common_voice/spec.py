"""A training set as plain data: the ``subset:`` mapping of an experiment's YAML."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from pathlib import Path
from typing import Any

import yaml

from speechbrain_ext.bundled import RECIPES
from speechbrain_ext.data.files import read_text
from speechbrain_ext.errors import UserError, suggest

EVERYTHING = "everything"
PAPER_SIZE = 50_000

_EXPERIMENTS = RECIPES / "CommonVoice" / "hparams"
_CHOICES = {"source": ("train", "invalidated", "other", "train+dev"), "pick": ("random", "top")}

Subset = Mapping[str, Any] | str


@dataclass(frozen=True)
class Spec:
    """Filters, quotas and a speaker budget. docs/common-voice.md describes each key."""

    source: str = "train"
    where: Mapping[str, Any] = field(default_factory=dict)
    quotas: Mapping[str, Mapping[str, Fraction]] = field(default_factory=dict)
    speakers: int | str | None = None
    max_speakers: int | None = None
    matched_with: tuple[Subset, ...] = ()
    pick: str = "random"
    prefer: str | None = None
    clips_per_speaker: int | None = None
    repeat: bool = False


def is_count(value: object) -> bool:
    """Whether this is a whole number above zero."""
    return type(value) is int and value > 0


def _require(holds: object, key: str, value: object, expected: str) -> None:
    if not holds:
        raise UserError(f"subset: {key} is {value!r}, but must be {expected}.")


def _shares(attribute: str, groups: Any) -> dict[str, Fraction]:
    if isinstance(groups, str):
        groups = [groups]
    if isinstance(groups, list | tuple) and groups:
        return {str(group): Fraction(1, len(set(map(str, groups)))) for group in groups}
    percents = list(groups.values()) if isinstance(groups, Mapping) else []
    valid = all(isinstance(p, int | float) and p > 0 for p in percents)
    expected = "a group, a list of equal groups, or groups with percentages that add up to 100"
    _require(valid and abs(sum(percents) - 100) < 0.11, f"quotas.{attribute}", groups, expected)
    exact = {str(group): Fraction(str(percent)) for group, percent in groups.items()}
    return {group: percent / sum(exact.values()) for group, percent in exact.items()}


def parse_spec(subset: Subset) -> Spec:
    """Check a ``subset:`` mapping. An unknown key is an error, never ignored."""
    if subset == EVERYTHING:
        return Spec()
    if not isinstance(subset, Mapping):
        raise UserError(f"subset is {subset!r}, but must be a mapping or '{EVERYTHING}'.")
    keys = [entry.name for entry in fields(Spec)]
    for key in subset:
        if key not in keys:
            hint = suggest(str(key), keys)
            raise UserError(f"subset: unknown key '{key}'.{hint} Keys: {', '.join(keys)}.")
    given = {key: value for key, value in subset.items() if value is not None}
    for key, value in given.items():
        if key in _CHOICES:
            _require(value in _CHOICES[key], key, value, " or ".join(_CHOICES[key]))
        elif key in ("where", "quotas"):
            _require(isinstance(value, Mapping), key, value, "a mapping from column names")
        elif key == "speakers":
            valid = is_count(value) or value in ("all", "matched")
            _require(valid, key, value, "a whole number above 0, all or matched")
        elif key == "matched_with":
            _require(isinstance(value, list | tuple), key, value, "a list of experiments")
        elif key == "repeat":
            _require(isinstance(value, bool), key, value, "true or false")
        elif key == "prefer":
            _require(isinstance(value, str), key, value, "the name of a numeric column")
        else:
            _require(is_count(value), key, value, "a whole number above 0")
    for column, test in given.get("where", {}).items():
        if isinstance(test, Mapping):
            valid = all(k in ("min", "max") and isinstance(v, int | float) for k, v in test.items())
            _require(valid, f"where.{column}", test, "a value, a list, or numbers min and max")
    given["quotas"] = {name: _shares(name, q) for name, q in given.get("quotas", {}).items()}
    given["matched_with"] = tuple(given.get("matched_with", ()))
    spec = Spec(**given)
    if spec.speakers == "matched" and not spec.matched_with:
        raise UserError("subset: 'speakers: matched' needs matched_with, the sets to match.")
    if spec.speakers is None and (spec.max_speakers or spec.pick == "top"):
        raise UserError("subset: max_speakers and pick need 'speakers': a number, all or matched.")
    return spec


def family(subset: Subset, size: int | None) -> dict[str, Spec]:
    """The set itself, under "", and those of its matched sets that bear on its size or speakers."""
    spec = parse_spec(subset)
    specs = {"": spec}
    if size is None or spec.speakers == "matched":
        for other in spec.matched_with:
            data = other if isinstance(other, Mapping) else load_experiment(str(other))[0]
            specs[str(other)] = parse_spec(data)
    return specs


class _Loader(yaml.SafeLoader):
    """Reads a recipe's YAML as data: a tagged value is kept as its tag, and nothing is built."""


_Loader.add_multi_constructor("!", lambda loader, suffix, node: node.tag)


def _find(name: str, beside: Path) -> Path:
    for path in (beside / name, _EXPERIMENTS / name, _EXPERIMENTS.parent / name):
        for candidate in (path, Path(f"{path}.yaml")):
            if candidate.is_file():
                return candidate.resolve()
    names = sorted(path.stem for path in _EXPERIMENTS.glob("*.yaml") if path.stem != "base")
    raise UserError(
        f"no training set '{name}'.{suggest(name, names)} Give a YAML file or one of: "
        f"{', '.join(names)}."
    )


def load_experiment(name: str) -> tuple[Subset, int | None]:
    """The ``subset`` and ``subset_size`` of a bundled experiment or of a YAML file."""
    paths = [_find(name, Path())]
    settings: dict[str, Any] = {}
    while True:
        try:
            data = yaml.load(read_text(paths[-1]), _Loader)
        except yaml.YAMLError as error:
            raise UserError(f"{paths[-1]}: {' '.join(str(error).split())}") from None
        if not isinstance(data, dict):
            raise UserError(f"{paths[-1]}: expected a YAML mapping with the key 'subset'.")
        settings = data | settings
        if data.get("base") in (None, "base.yaml"):
            break
        if (base := _find(str(data["base"]), paths[-1].parent)) in paths:
            raise UserError(f"{paths[-1]}: its chain of 'base' files leads back to {base}.")
        paths.append(base)
    if "subset" not in settings:
        raise UserError(f"{paths[0]} has no key 'subset'. Declare the training set under it.")
    try:
        parse_spec(settings["subset"])
    except UserError as error:
        raise UserError(f"{paths[0]}: {error}") from None
    return settings["subset"], settings.get("subset_size", PAPER_SIZE)
