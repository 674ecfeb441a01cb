"""Collections of noise, music and room responses, as lists of files for the corruptions.

Nothing is decoded here, as FMA alone has 106,574 files. Files known to be broken are left out and
counted; the corruptions count any other when they meet it.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import pandas as pd

from data_prep.corpora.common import AUDIO_SUFFIXES, drop_rows, existing, find_files
from speechbrain_ext.data.files import StrPath
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.errors import UserError

_FMA_ERRATA = {
    "FMA erratum: no audio": (
        "001486 002624 005574 065753 080391 098558 098559 098560 098571 099134 105247 108925 "
        "126981 127336 133297 143992"
    ),
    "FMA erratum: under 2 s": "098565 098566 098567 098568 098569 108924",
    "FMA erratum: nearly silent": "107535 110736 119979 130169",
}
_BROKEN = {f"{n[:3]}/{n}.mp3": reason for reason, ids in _FMA_ERRATA.items() for n in ids.split()}
_MUSAN_KINDS = ("music", "noise", "speech")


def _files(path: StrPath, suffixes: tuple[str, ...] = AUDIO_SUFFIXES) -> list[Path]:
    path = existing(path)
    return [Path(file) for file in find_files(path, suffixes)] if path.is_dir() else [path]


def _account(
    reasons: Mapping[str, str], ledger: Ledger | None, kind: str, path: StrPath
) -> list[str]:
    """The keys that have no reason to be left out."""
    if all(reasons.values()):
        raise UserError(f"{path} holds no usable {kind} files. Give the unpacked collection.")
    if ledger is not None:
        ledger.read(kind, len(reasons))
    frame = pd.DataFrame({"ID": list(reasons), "reason": list(reasons.values())})
    return drop_rows(frame, frame["reason"], ledger, kind)["ID"].tolist()


def _fault(file: Path) -> str:
    if erratum := _BROKEN.get(f"{file.parent.name}/{file.name}"):
        return erratum
    if not file.exists():
        return "missing audio file"
    return "" if file.stat().st_size else "empty audio file"


def _kind(file: Path) -> str:
    """What MUSAN or RIRS_NOISES says that a file is, or "" for a file of neither."""
    kind = file.name.split("-")[0]
    if kind in _MUSAN_KINDS and file.stem[:-5] == f"{kind}-{file.parent.name}":
        return kind
    if file.parent.name in ("pointsource_noises", "real_rirs_isotropic_noises"):
        return "noise" if "noise" in file.name else "response"
    return "response" if "simulated_rirs" in file.parts[-4:] else ""


def _of_kind(path: StrPath, files: list[Path], kind: str, ledger: Ledger | None) -> list[str]:
    """In a folder that holds one of those collections, only the files it gives as that kind."""
    kinds = {file: _kind(file) for file in files}
    wanted = kind if any(kinds.values()) else ""
    reasons = {str(file): _fault(file) for file in files if kinds[file] == wanted}
    return _account(reasons, ledger, kind, path)


def read_noise(path: StrPath, ledger: Ledger | None = None) -> list[str]:
    """The noises of MUSAN or RIRS_NOISES, or all the audio in any other folder."""
    files = _files(path)
    # RIRS_NOISES repeats MUSAN's noises, so where both lie side by side only MUSAN is taken.
    musan = [file for file in files if _kind(file) and file.parent.parent.name == "noise"]
    return _of_kind(path, musan or files, "noise", ledger)


def read_music(path: StrPath, ledger: Ledger | None = None) -> list[str]:
    """FMA's tracks, the music of MUSAN, or all the audio in any other folder."""
    files = _files(path)
    if fma := [f for f in files if any(part.startswith("fma_") for part in f.parts[-3:-2])]:
        files = fma
    return _of_kind(path, files, "music", ledger)


def read_responses(path: StrPath, ledger: Ledger | None = None) -> list[str]:
    """Aachen AIR's ``.mat`` files, the responses of RIRS_NOISES, or any other folder's audio."""
    files = _files(path, (*AUDIO_SUFFIXES, ".mat"))
    aachen = [file for file in files if file.suffix == ".mat" and file.name.startswith("air_")]
    return _of_kind(path, aachen or [f for f in files if f.suffix != ".mat"], "response", ledger)


def read_stems(
    path: StrPath, stem: Literal["vocal", "instrumental"], ledger: Ledger | None = None
) -> list[tuple[str, ...]]:
    """For each track that Demucs separated, the files that add up to that part of it.

    A folder with no ``vocals`` file in it is taken to hold such parts ready-made.
    """
    if stem not in ("vocal", "instrumental"):
        raise UserError(f"there is no stem '{stem}'. Choose vocal or instrumental.")
    files = _files(path)
    if not any(file.stem in ("vocals", "no_vocals") for file in files):
        return [(file,) for file in _of_kind(path, files, stem, ledger)]
    tracks: dict[str, dict[str, Path]] = defaultdict(dict)
    for file in files:
        if file.stem in ("vocals", "no_vocals", "drums", "bass", "other", "guitar", "piano"):
            tracks[str(file.parent)][file.stem] = file
    parts, reasons = {}, {}
    for track, stems in tracks.items():
        if stem == "vocal":
            names = {"vocals"}
        elif "no_vocals" in stems:
            names = {"no_vocals"}
        else:
            names = {"drums", "bass", "other"} | stems.keys() - {"vocals"}
        faults = (
            _fault(stems[name]) if name in stems else "missing stem" for name in sorted(names)
        )
        reasons[track] = next(filter(None, faults), "")
        parts[track] = tuple(str(stems.get(name)) for name in sorted(names))
    return [parts[track] for track in _account(reasons, ledger, stem, path)]
