"""From an archive to the clips that pre-training reads: recordings, then segments, then shards.

Segments pass through in chunks and shards are memory-mapped, so no step holds a table of them all.
"""

import filecmp
import hashlib
import json
import logging
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from data_prep.segment import segment_archive
from data_prep.segment.parts import FAILED
from data_prep.segment.recordings import Recording, as_key, find_recordings
from data_prep.segment.settings import make_settings
from speechbrain_ext.data.files import cache_folder, read_text, refuse_inside
from speechbrain_ext.data.ledger import Ledger
from speechbrain_ext.data.shard_writer import manifest_chunks, write_shards
from speechbrain_ext.data.shards import is_sharded
from speechbrain_ext.data.tables import read_table
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.corpus import Corpus
from speechbrain_ext.experiment.unlabelled import add_shards, add_unlabelled

logger = logging.getLogger(__name__)

Settings = Mapping[str, Any]
_OWN_KEYS = ("language", "min_seconds", "min_pause")
_FILTERS = ("metadata", "drop_genres", "keep_genres", "max_hours")


def add_archive(
    corpus: Corpus, settings: Settings, ledger: Ledger, held_out: Collection[str], optional: bool
) -> None:
    """Pre-train on ``archive_folder``, or else on ``archive/`` in ``data_folder``.

    It holds recordings, ready segments or ready shards. ``held_out`` are the audio files of dev
    and test; where the archive has them too, their segments are left out. If the archive is
    ``optional`` and absent, the tiny preset pre-trains on the training clips' audio.
    """
    source = Path(settings["archive_folder"] or Path(settings["data_folder"], "archive"))
    if not source.exists():
        return _do_without(corpus, source, settings, ledger, optional)
    if is_sharded(source) or (source / "plan.json").is_file():
        corpus.notices.append(
            f"Pre-training is on the ready shards in {source}. How they were segmented, and "
            "whether they hold dev or test audio, is not checked."
        )
        return add_shards(corpus, source)
    work = Path(settings["archive_work_folder"] or cache_folder() / "archives")
    for corpus_folder in (source, settings["data_folder"]):
        refuse_inside(work, corpus_folder)
    files = {Path(path).resolve() for path in held_out}
    if source.is_file() or (source / "parts").is_dir() or (source / "segments.csv").is_file():
        manifest = _ready_segments(source, settings["segment_method"])
        _describe(corpus, manifest)
        _check_failures(corpus, manifest, settings["archive_failed_share"])
        if not settings["dry_run"]:
            _shard(corpus, manifest, work, files, _namesakes(manifest, files), ledger)
        return None

    method, options = settings["segment_method"], _options(settings)
    make_settings(method, {k: v for k, v in options.items() if k not in _FILTERS})
    recordings = find_recordings(source)
    out = work / f"{method}-{_digest([source, options])}"
    if settings["dry_run"]:
        corpus.notices.append(f"{len(recordings):,} recordings would be cut by {method} in {out}.")
        return None
    logger.info("Segmenting %s recordings into %s", f"{len(recordings):,}", out)
    work.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{out}.lock"):  # Experiments with the same segmentation share it.
        manifest = segment_archive(source, out, method=method, device=settings["device"], **options)
        _describe(corpus, manifest)
        _check_failures(corpus, manifest, settings["archive_failed_share"])
        stamps = [(r.path.stat().st_size, r.path.stat().st_mtime_ns) for r in _there(recordings)]
        return _shard(corpus, manifest, work, files, _copies(recordings, files), ledger, stamps)


def _do_without(
    corpus: Corpus, source: Path, settings: Settings, ledger: Ledger, optional: bool
) -> None:
    if settings["archive_folder"] or settings["preset"] != "tiny" or not optional:
        raise UserError(
            f"{source}: no such folder. Pass --archive_folder with recordings, segments or shards, "
            "or --pretrain_updates 0 to fine-tune only."
        )
    corpus.notices.append("There is no archive, so pre-training is on the training clips' audio.")
    add_unlabelled(corpus, corpus.splits["train"], ledger, convert_audio=False)


def _options(settings: Settings) -> dict[str, Any]:
    """The segmenter's options. Annotations that exist take the place of the models behind them."""
    options = {"metadata": settings["metadata_file"], "rttm": settings["rttm_file"]}
    options["transcripts"] = settings["transcripts_folder"]
    options |= {name: settings.get(f"segment_{name}") for name in _OWN_KEYS}
    replaced = {"vad", "diarization"} if options["rttm"] else set()
    if settings["segment_method"].startswith("w"):
        replaced.discard("vad")
        replaced |= {"whisper", "align", "diarization"} if options["transcripts"] else set()
    for model in {"vad", "whisper", "align", "diarization"} - replaced:
        options[f"{model}_model"] = settings.get(f"{model}_source")
    return {
        k: v for k, v in (options | (settings["segment_options"] or {})).items() if v is not None
    }


def _ready_segments(source: Path, method: str) -> Path:
    manifest = source if source.is_file() else source / "segments.csv"
    if not manifest.is_file():
        raise UserError(f"{source} has no segments.csv yet. Finish 'python -m data_prep segment'.")
    record = manifest.with_name("settings.json")
    if manifest.name == "segments.csv" and record.is_file():
        used = json.loads(read_text(record)).get("method")
        if used != method:
            raise UserError(
                f"{manifest} was cut by {used}, and this experiment is about {method}. Give other "
                f"segments, or pass --segment_method {used}."
            )
    return manifest


def _describe(corpus: Corpus, manifest: Path) -> None:
    """Show in the report what made the segments, and the hours that went in and came out."""
    models, summary = manifest.with_name("models.txt"), manifest.with_name("summary.csv")
    if manifest.name == "segments.csv" and models.is_file() and summary.is_file():
        corpus.notices.append(f"Segmentation: {'; '.join(read_text(models).splitlines())}.")
        corpus.tables["archive_hours"] = read_table(summary)
    else:
        corpus.notices.append(f"Pre-training is on the clips of {manifest}, as they are.")


def _check_failures(corpus: Corpus, manifest: Path, allowed: float) -> None:
    listing = manifest.with_name("recordings.csv")
    if manifest.name != "segments.csv" or not listing.is_file():
        return
    failed = read_table(listing)["status"] == FAILED
    count = f"{failed.sum():,} of the archive's {len(failed):,} recordings failed; see {listing}."
    if failed.sum() > max(allowed * len(failed), 1):
        raise UserError(f"{count} Mend them, or allow it with --archive_failed_share 1.")
    corpus.notices += [count] if failed.any() else []


def _there(recordings: Sequence[Recording]) -> list[Recording]:
    return [recording for recording in recordings if recording.path.exists()]  # Links may dangle.


def _copies(recordings: Sequence[Recording], files: Collection[Path]) -> set[str]:
    """The ids of the recordings that are one of these files, or a copy of one."""
    by_size = defaultdict(list)
    for file in filter(Path.is_file, files):
        by_size[file.stat().st_size].append(file)
    return {
        r.id
        for r in _there(recordings)
        if any(filecmp.cmp(r.path, f, shallow=False) for f in by_size[r.path.stat().st_size])
    }


def _namesakes(manifest: Path, files: Collection[Path]) -> set[str]:
    """The same for ready segments, whose original recordings are known by name alone."""
    listing, names = manifest.with_name("recordings.csv"), {as_key(file.name) for file in files}
    recordings = read_table(listing).get("file", ()) if listing.is_file() else ()
    return {Recording(Path(name), name, ()).id for name in recordings if Path(name).name in names}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


def _shard(
    corpus: Corpus,
    manifest: Path,
    work: Path,
    files: Collection[Path],
    recordings: Collection[str],
    ledger: Ledger,
    stamps: Sequence[Any] = (),
) -> None:
    """Write the segments, less those of ``files`` and ``recordings``, as shards."""
    left_out: list[str] = []
    content = hashlib.sha256()

    def is_held_out(chunk: pd.DataFrame) -> pd.Series:
        paths = [wav for wav in chunk["wav"].unique() if Path(wav).resolve() in files]
        return chunk["wav"].isin(paths) | chunk["ID"].str.rpartition("-")[0].isin(recordings)

    total = 0
    kept = work / f".partial-{uuid.uuid4().hex}.csv"
    work.mkdir(parents=True, exist_ok=True)
    try:
        with kept.open("wb") as file:
            for chunk in manifest_chunks([manifest]):
                held = is_held_out(chunk)
                left_out += list(chunk["ID"][held])
                text = chunk[~held].to_csv(index=False, header=not total, lineterminator="\r\n")
                content.update(text.encode())
                file.write(text.encode())
                total += len(chunk)
        if len(left_out) == total:
            raise UserError(f"{manifest} has no segment outside the dev and test recordings.")
        folder = work / f"shards-{_digest([content.hexdigest(), stamps])}"
        ledger.read("segments", total)
        ledger.drop("segments", "from a dev or test recording", left_out)
        add_shards(corpus, write_shards(kept, folder, ledger=ledger))
    finally:
        kept.unlink(missing_ok=True)
    if left_out:
        count = f"{len(left_out):,} of {total:,} segments"
        corpus.notices.append(f"{count} are from dev or test recordings, and not pre-trained on.")
