"""Lays an experiment's YAML, its preset and the command line over a recipe's base YAML.

The files are merged as YAML nodes, key by key at the top level, and HyperPyYAML then reads the one
complete text that the run also stores. Its own overrides merge tagged values wrongly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ruamel.yaml
import yaml

from speechbrain_ext.data.files import read_text
from speechbrain_ext.errors import UserError, suggest

_CORE = "tag:yaml.org,2002:"
_MOST_BYTES = 1 << 20
_BLOCKS = ("tiny", "demo")
#: Keys with these endings name a file or folder.
_PATHS = ("_folder", "_file", "_source")
#: Numbers with these endings are limits, which null lifts.
_NULLABLE = ("subset_size", "_epochs", "_clips", "_norm", "_hours")

Nodes = dict[str, yaml.Node]


@dataclass(frozen=True)
class Settings:
    """Every key of a run, unevaluated."""

    experiment: str
    nodes: Nodes

    def value(self, key: str) -> Any:
        """A key's plain value, or its YAML text where it builds an object."""
        return _plain(self.nodes[key])

    def set(self, key: str, text: str) -> None:
        """Give a key a text value."""
        self.nodes[key] = _text_node(text)

    def to_yaml(self) -> str:
        """The complete HyperPyYAML text."""
        pairs = [(yaml.ScalarNode(f"{_CORE}str", key), node) for key, node in self.nodes.items()]
        return _serialise(yaml.MappingNode(f"{_CORE}map", pairs, flow_style=False))


def compose(recipe: Path, experiment: str, options: Sequence[str] = ()) -> Settings:
    """The settings for ``train.py EXPERIMENT OPTIONS...``.

    Each file in the chain of ``base:`` keys gives its own keys, then its ``tiny:`` block under that
    preset, then its ``demo:`` block when there is no data folder. The command line comes last.
    """
    path = _find(experiment, [Path(), recipe, recipe / "hparams"])
    chain = _chain(path, recipe)
    root_path, root = chain[0]
    defaults = {key: node for key, node in root.items() if key not in _BLOCKS}
    expected = _read(recipe / "hparams" / "base.yaml").keys() - {*_BLOCKS}
    if missing := sorted(expected - defaults.keys()):
        raise UserError(
            f"{root_path} lacks {len(missing)} keys, such as '{missing[0]}'. An experiment's YAML "
            "starts with the line 'base: base.yaml'."
        )
    typed = _parse_options(options, defaults)
    layers = [layer for file, keys in chain for layer in _layers(file, keys, defaults)]

    def merged(blocks: Sequence[str]) -> Nodes:
        applied = (layer for block, layer in layers if block is None or block in blocks)
        return {key: node for layer in (*applied, typed) for key, node in layer.items()}

    asked = Settings(path.stem, merged([]))
    is_demo = asked.value("data_folder") is None
    preset = asked.value("preset") or ("tiny" if is_demo else "paper")
    if preset not in ("paper", "tiny"):
        raise UserError(f"preset '{preset}' is neither 'paper' nor 'tiny'.")
    if is_demo and preset == "paper":
        raise UserError("--preset paper needs a corpus: pass --data_folder DIR.")
    settings = Settings(path.stem, merged(_BLOCKS[: (preset == "tiny") + is_demo]))
    settings.set("preset", preset)
    for key in settings.nodes:
        value = settings.value(key)
        if key.endswith(_PATHS) and value is not None and settings.nodes[key].tag[0] != "!":
            place = Path(str(value)).expanduser()
            if place.exists() or not key.endswith("_source"):  # A source may be a hub id.
                settings.set(key, str(place.resolve()))
    return settings


def _layers(file: Path, keys: Nodes, defaults: Nodes) -> list[tuple[str | None, Nodes]]:
    """A file's own keys and then its blocks, checked."""
    layers: list[tuple[str | None, Nodes]] = [
        (None, {key: node for key, node in keys.items() if key not in _BLOCKS}),
        *((block, _mapping(keys[block], file)) for block in _BLOCKS if block in keys),
    ]
    for _, layer in layers:
        for key, node in layer.items():
            if node is not defaults.get(key):
                _check(key, node, defaults, f"{file}, line {node.start_mark.line + 1}")
    return layers


def _find(name: str, folders: Sequence[Path]) -> Path:
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    known = [f"hparams/{path.name}" for path in folders[-1].glob("*.yaml")]
    raise UserError(f"{name}: no such file, here or in {folders[-1]}.{suggest(name, known)}")


def _chain(path: Path, recipe: Path) -> list[tuple[Path, Nodes]]:
    """The files from the base to the experiment."""
    chain: list[tuple[Path, Nodes]] = []
    while True:
        keys = _read(path)
        base = keys.pop("base", None)
        chain.insert(0, (path, keys))
        if base is None:
            return chain
        try:
            path = _find(str(_plain(base)), [path.parent, recipe, recipe / "hparams"])
        except UserError as error:
            raise UserError(f"{path}, line {base.start_mark.line + 1}: base {error}") from None
        if any(path.samefile(seen) for seen, _ in chain):
            raise UserError(f"{path} is its own base. Point 'base:' at another file.")


def _read(path: Path) -> Nodes:
    if path.stat().st_size > _MOST_BYTES:
        raise UserError(f"{path} is over 1 MB. Is it an experiment's YAML?")
    text = read_text(path)
    try:
        return _mapping(yaml.compose(text, yaml.SafeLoader), path)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        hint += " Replace its no-break spaces by plain ones." if "\xa0" in text else ""
        raise UserError(f"{path}{line}: not valid YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise UserError(f"{path}: not valid YAML: {str(error).splitlines()[0]}.") from None


def _mapping(node: yaml.Node | None, path: Path) -> Nodes:
    if not isinstance(node, yaml.MappingNode):
        line = node.start_mark.line + 1 if node else 1
        raise UserError(f"{path}, line {line}: expected lines of 'key: value'.")
    nodes: Nodes = {}
    for key, value in node.value:
        if str(key.value) in nodes:
            raise UserError(f"{path}, line {key.start_mark.line + 1}: '{key.value}' is set twice.")
        nodes[str(key.value)] = value
    return nodes


def _parse_options(options: Sequence[str], defaults: Nodes) -> Nodes:
    nodes: Nodes = {}
    rest = list(options)
    while rest:
        option = rest.pop(0)
        if not option.startswith("--"):
            raise UserError(f"'{option}' is not an option. Write --key value.")
        key, has_value, text = option[2:].partition("=")
        key = key.replace("-", "_")
        if key not in defaults:
            raise UserError(f"--{key} is not a setting.{suggest(key, defaults)} See --help.")
        default = _plain(defaults[key])
        if not has_value:
            if rest and not rest[0].startswith("--"):
                text = rest.pop(0)
            elif isinstance(default, bool):
                text = "true"
        if not text.strip():
            raise UserError(f"--{key} needs a value.")
        is_text = key.endswith((*_PATHS, "locale")) or defaults[key].tag == f"{_CORE}str"
        if is_text and text != "null" and not isinstance(default, float):
            nodes[key] = _text_node(text)
            continue
        try:
            nodes[key] = yaml.compose(text, yaml.SafeLoader) or _text_node(text)
        except yaml.YAMLError:
            raise UserError(f"--{key}: '{text}' is not a YAML value.") from None
        _check(key, nodes[key], defaults, f"--{key}")
    return nodes


def _check(key: str, node: yaml.Node, defaults: Nodes, place: str) -> None:
    """Refuse an unknown key, and a value of another kind than the base YAML's."""
    if key not in defaults:
        raise UserError(f"{place}: '{key}' is not a setting.{suggest(key, defaults)}")
    if node.tag[0] == "!" or defaults[key].tag[0] == "!":
        return
    value, default = _plain(node), _plain(defaults[key])
    if type(value) in (int, float) and not 0 <= value < math.inf:
        raise UserError(f"{place}: {key} cannot be {value}.")
    if default is None and key.endswith(("_size", "_clips", "_updates", "_epochs")):
        default = 0
    elif default is None and key.endswith("_seconds"):
        default = 0.0
    may_be_null = key.endswith(_NULLABLE) or defaults[key].tag == f"{_CORE}null"
    if value is None and (may_be_null or not isinstance(default, int | float)):
        return
    if default is None or (type(value), type(default)) == (int, float):
        return
    if type(value) is not type(default):
        kinds = {bool: "true or false", int: "a whole number", float: "a number", list: "a list"}
        kind = kinds.get(type(default), "a mapping" if isinstance(default, dict) else "text")
        raise UserError(f"{place}: {key} must be {kind}, not {value!r}.")


def _text_node(text: str) -> yaml.Node:
    return yaml.ScalarNode(f"{_CORE}str", text, style='"')


def _serialise(node: yaml.Node) -> str:
    return yaml.serialize(node, allow_unicode=True, width=1 << 20)


def _plain(node: yaml.Node) -> Any:
    # ruamel, as in HyperPyYAML: to PyYAML, 1e-4 is text and the locale "no" is false.
    text = _serialise(node)
    try:
        return ruamel.yaml.YAML(typ="safe", pure=True).load(text)
    except (ruamel.yaml.YAMLError, TypeError, ValueError):  # The last: a date such as 2020-13-45.
        return text
