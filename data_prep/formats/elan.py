"""ELAN annotation files (.eaf)."""

import math
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote
from xml.etree import ElementTree

from data_prep.formats.intervals import Interval, read_limited
from speechbrain_ext.data.files import StrPath
from speechbrain_ext.errors import UserError


@dataclass(frozen=True)
class ElanTier:
    """A tier's annotations; a time that the file does not give is NaN."""

    name: str
    linguistic_type: str
    participant: str
    parent: str
    intervals: list[Interval]


@dataclass(frozen=True)
class ElanFile:
    """The tiers, and for each linked media file's name the second at which the times start."""

    tiers: list[ElanTier]
    media: dict[str, float]


class _WithoutDoctype(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str, system: str) -> None:
        raise ValueError("it declares a DOCTYPE, which ELAN never writes")


def _seconds(milliseconds: str | None) -> float:
    return math.nan if milliseconds is None else int(milliseconds) / 1000


def _parse(root: ElementTree.Element) -> ElanFile:
    if root.tag != "ANNOTATION_DOCUMENT":
        raise ValueError(f"its root is <{root.tag}>")
    if (header := root.find("HEADER")) is not None and (
        unit := header.get("TIME_UNITS", "milliseconds")
    ) != "milliseconds":
        raise ValueError(f"its times are in {unit}")
    slots = {s.get("TIME_SLOT_ID"): _seconds(s.get("TIME_VALUE")) for s in root.iter("TIME_SLOT")}
    spans = {
        node.get("ANNOTATION_ID"): (
            slots[node.attrib["TIME_SLOT_REF1"]],
            slots[node.attrib["TIME_SLOT_REF2"]],
        )
        for node in root.iter("ALIGNABLE_ANNOTATION")
    }
    tiers = []
    for tier in root.iter("TIER"):
        nodes = tier.findall("ANNOTATION/*")
        # An annotation that refers to an aligned one has its times, unless several divide it up.
        divided = any(node.get("PREVIOUS_ANNOTATION") for node in nodes)
        intervals = []
        for node in nodes:
            key = node.get("ANNOTATION_REF", node.get("ANNOTATION_ID"))
            start, end = spans[key] if key in spans and not divided else (math.nan, math.nan)
            intervals.append(Interval(start, end, node.findtext("ANNOTATION_VALUE", "")))
        keys = ("TIER_ID", "LINGUISTIC_TYPE_REF", "PARTICIPANT", "PARENT_REF")
        name, kind, participant, parent = (tier.get(key, "").strip() for key in keys)
        tiers.append(ElanTier(name, kind, participant, parent, intervals))
    media = {
        PureWindowsPath(unquote(node.get("MEDIA_URL", ""))).name: _seconds(
            node.get("TIME_ORIGIN", "0")
        )
        for node in root.iter("MEDIA_DESCRIPTOR")
    }
    return ElanFile(tiers, media)


def read_eaf(path: StrPath) -> ElanFile:
    """Read an ELAN file, with times in seconds."""
    try:
        parser = ElementTree.XMLParser(target=_WithoutDoctype())
        return _parse(ElementTree.fromstring(read_limited(Path(path)), parser))
    except KeyError as error:
        cause = f"{error} is missing"
    except (ElementTree.ParseError, ValueError, LookupError, OverflowError) as error:
        cause = str(error)
    raise UserError(f"{path} is not a valid ELAN file: {cause}. Save it again from ELAN.")
