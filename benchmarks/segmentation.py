"""Speech kept and music let through by each segmentation method, and peak memory.

    python benchmarks/segmentation.py SAMPLES --whisper_model DIR --vad_model FILE

Builds one broadcast from the public sample data: LibriSpeech test-other clips, a two-speaker
conversation, five pieces of music and silence, none overlapping. Speech is each clip without its
quiet ends, and the conversation's reference turns. Speakers for wx-diar come from the true turns
unless --diarization_model is given. The last row repeats the broadcast for three hours, as a
44.1 kHz stereo MP3. Each row is one run of the command line.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
import soxr

from data_prep.segment.annotations import read_rttm
from speechbrain_ext.data.audio import SAMPLE_RATE, read_audio, write_audio

Spans = list[tuple[float, float, str]]
FRAME = 160


def without_quiet_ends(clip: np.ndarray) -> np.ndarray:
    level = clip[: len(clip) // FRAME * FRAME].reshape(-1, FRAME).std(axis=1)
    loud = np.flatnonzero(level > level.max() / 30)
    return clip[loud[0] * FRAME : (loud[-1] + 1) * FRAME]


def build_broadcast(samples: Path) -> tuple[np.ndarray, Spans, Spans]:
    """The audio, its speaker turns and its music."""
    pieces: list[np.ndarray] = []
    speech: Spans = []
    music: Spans = []

    def add(clip: np.ndarray, pause: float) -> tuple[float, float]:
        start = sum(map(len, pieces)) / SAMPLE_RATE
        pieces.append(clip * min(0.05 / clip.std(), 0.9 / abs(clip).max()))
        pieces.append(np.zeros(int(pause * SAMPLE_RATE), np.float32))
        return start, start + len(clip) / SAMPLE_RATE

    readers = sorted(samples.glob("librispeech_sample/*/test-other/*"))
    for number, tune in enumerate(sorted((samples / "music").glob("*.ogg"))):
        for reader in readers[2 * number : 2 * number + 2]:
            for path in sorted(reader.rglob("*.flac"))[:2]:
                speech.append((*add(without_quiet_ends(read_audio(path)), 0.6), reader.name))
        audio = read_audio(tune)
        start = max(0, len(audio) // 2 - 15 * SAMPLE_RATE)
        music.append((*add(audio[start : start + 30 * SAMPLE_RATE], 4.0), tune.stem))
    offset, _ = add(read_audio(samples / "conversation/sample.wav"), 1.0)
    (turns,) = read_rttm(samples / "conversation/sample.rttm").values()
    speech += [(offset + turn.start, offset + turn.end, turn.speaker) for turn in turns]
    return np.concatenate(pieces), speech, music


def covered(spans: Any, seconds: float) -> np.ndarray:
    mask = np.zeros(math.ceil(seconds * 100), bool)
    for start, end, *_ in spans:
        mask[round(start * 100) : round(end * 100)] = True
    return mask


def segment(audio: Path, out: Path, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Run the command; its segments, CPU seconds and peak memory."""
    command = [sys.executable, "-m", "data_prep", "segment", audio, "--out", out]
    command += [f"--{k}={v}" for k, v in {"method": method, **options}.items() if v]
    _, status, usage = os.wait4(subprocess.Popen(list(map(str, command))).pid, 0)
    if status:
        raise SystemExit(f"{method} failed")
    table = pd.read_csv(out / "segments.csv")
    return {
        "spans": table[["start", "stop"]].to_numpy() / SAMPLE_RATE,
        "segments": len(table),
        "mean_seconds": round(table["duration"].mean(), 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime),
        "peak_memory_mb": round(usage.ru_maxrss * 1024 / 1e6),
    }


def plan(args: argparse.Namespace, work: Path) -> list[tuple[str, str, dict[str, Any]]]:
    """Method, description and options. Later stages read the JSON that earlier ones saved."""
    whisper = {"whisper_model": args.whisper_model, "language": "en"}
    whisperx = whisper | {"vad_model": args.vad_model, "align_model": args.align_model}
    speakers = {"diarization_model": args.diarization_model}
    if not args.diarization_model:
        speakers = {"rttm": work / "true.rttm"}
    who = "pyannote diarization" if args.diarization_model else "true speaker turns"
    timing = "CTC alignment" if args.align_model else "Whisper's word times"
    raw = {"transcripts": work / "w-raw/transcripts"}
    aligned = {"transcripts": work / "wx-align/transcripts"} | speakers
    return [
        ("sequential", "none", {}),
        ("vad", "silero-vad", {}),
        ("vad", "pyannote", {"vad_model": args.vad_model}),
        ("w-raw", args.whisper_name, whisper),
        *((method, "JSON of w-raw", raw) for method in ("w-pp-1s", "w-pp-3s")),
        ("wx-asr", f"pyannote + {args.whisper_name}", whisperx),
        ("wx-align", f"pyannote + {args.whisper_name} + {timing}", whisperx),
        *((f"wx-diar{end}", f"JSON of wx-align + {who}", aligned) for end in ("", "-1s", "-3s")),
    ]


def write_three_hours(audio: np.ndarray, path: Path) -> None:
    """MP3 frames stand alone, so one encoding is repeated."""
    once = path.parent.with_suffix(".mp3")
    resampler = soxr.ResampleStream(SAMPLE_RATE, 44100, 1)
    with soundfile.SoundFile(once, "w", 44100, 2) as file:
        for block in np.array_split(audio, 100):
            file.write(resampler.resample_chunk(block)[:, None].repeat(2, axis=1))
    path.parent.mkdir()
    with path.open("wb") as file:
        file.writelines([once.read_bytes()] * math.ceil(3 * 3600 * SAMPLE_RATE / len(audio)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path)
    parser.add_argument("--whisper_model", required=True)
    parser.add_argument("--whisper_name", default="Whisper", help="its name in the table")
    parser.add_argument("--vad_model", required=True)
    parser.add_argument("--align_model")
    parser.add_argument("--diarization_model")
    parser.add_argument("--out", default=Path(__file__).parents[1] / "results/segmentation.csv")
    args = parser.parse_args()

    audio, turns, tunes = build_broadcast(args.samples)
    seconds = len(audio) / SAMPLE_RATE
    speech, music = covered(turns, seconds), covered(tunes, seconds)
    print(f"{seconds:.0f} s: {speech.sum() / 100:.0f} of speech, {music.sum() / 100:.0f} of music")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        write_audio(work / "audio/broadcast.flac", audio)
        (work / "true.rttm").write_text(
            "".join(
                f"SPEAKER broadcast 1 {start:.3f} {end - start:.3f} <NA> <NA> {who} <NA> <NA>\n"
                for start, end, who in turns
            )
        )
        for method, models, options in plan(args, work):
            out = work / (models if method == "vad" else method)
            result = segment(work / "audio", out, method, options)
            kept = covered(result.pop("spans"), seconds)
            rows.append(
                {
                    "method": method,
                    "models": models,
                    "audio_seconds": round(seconds),
                    "speech_kept_percent": round(100 * kept[speech].mean(), 1),
                    "music_let_through_percent": round(100 * kept[music].mean(), 1),
                }
                | result
            )
            print(rows[-1], flush=True)
        write_three_hours(audio, work / "long/three-hours.mp3")
        result = segment(work / "long", work / "long-out", "vad", {})
        del result["spans"]
        length = round(pd.read_csv(work / "long-out/recordings.csv")["seconds"].sum())
        rows.append({"method": "vad", "models": "silero-vad", "audio_seconds": length} | result)
    table = pd.DataFrame(rows)
    table.to_csv(args.out, index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
