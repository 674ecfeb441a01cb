"""The ten methods, as stages over models or existing annotations (Vaessen et al., section 3.4)."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

from data_prep.segment import rules
from data_prep.segment.annotations import Sidecars, Turns, read_transcript
from data_prep.segment.models import Pyannote, SileroVad, Whisper
from data_prep.segment.recordings import Recording
from data_prep.segment.rules import Segment
from data_prep.segment.settings import Settings
from speechbrain_ext.data.files import write_json
from speechbrain_ext.errors import UserError

_WHISPER_WINDOW = 30.0


class Segmenter:
    """Applies one method. A model is loaded when a recording first needs it."""

    def __init__(self, settings: Settings, device: str, keep_transcripts_in: Path) -> None:
        self._settings, self._device, self._keep_in = settings, device, keep_transcripts_in
        method = settings.method
        self._diarizes = method.startswith("wx-diar")
        self._aligns = self._diarizes or method == "wx-align"
        self._json = self._rttm = None
        if settings.transcripts and method.startswith("w"):
            self._json = Sidecars(Path(settings.transcripts), ".json")
        if settings.rttm and (self._diarizes or method == "vad"):
            self._rttm = Turns(Path(settings.rttm))

    def sources(self) -> dict[str, str]:
        """What does each stage of this method."""
        s, stages = self._settings, {}
        files = f"existing JSON in {s.transcripts}"
        turns = f"existing RTTM in {s.rttm}" if self._rttm else None
        if s.method == "vad" or (s.method.startswith("wx") and not self._json):
            detector = f"silero-vad {version('silero-vad')} (the default; the papers use pyannote)"
            detector = f"pyannote.audio, {s.vad_model}" if s.vad_model else detector
            stages["speech detection"] = turns if turns and s.method == "vad" else detector
        if s.method.startswith("w"):
            stages["transcription"] = files if self._json else f"faster-whisper, {s.whisper_model}"
        if self._aligns:
            default = files if self._json else "Whisper's word times (the paper uses a CTC model)"
            stages["alignment"] = f"CTC model {s.align_model}" if s.align_model else default
        if self._diarizes:
            pipeline = f"pyannote.audio, {s.diarization_model}" if s.diarization_model else files
            stages["speakers"] = turns or pipeline
        return stages or {"models": "none"}

    def inputs(self, recording: Recording) -> list[Path | None]:
        """The files that a recording's segments depend on."""
        return [recording.path, *(x.find(recording) for x in (self._json, self._rttm) if x)]

    def __call__(
        self, recording: Recording, flac: Path, duration: float
    ) -> tuple[list[Segment], Counter[str]]:
        """Kept and dropped segments, and counts of what the annotations lacked."""
        s, gaps = self._settings, Counter[str]()
        if s.method == "sequential":
            step = s.max_seconds
            found = [Segment(i * step, (i + 1) * step) for i in range(math.ceil(duration / step))]
        elif s.method == "vad":
            found = rules.union(
                self._rttm.of(recording) if self._rttm else self._vad(flac, duration)
            )
            found = rules.merge(found, lambda *_: True, math.inf, s.min_pause)
        else:
            found = self._transcript(recording, flac, duration, gaps)
        segments = rules.tidy(found, duration)
        if s.post_processed:
            joins = rules.same_speaker if self._diarizes else rules.unfinished_sentence
            segments = rules.drop_keywords(segments, s.keywords)
            segments = rules.merge(segments, joins, s.max_seconds, s.max_gap)
        return rules.drop_short(rules.cut_long(segments, s.max_seconds), s.shortest), +gaps

    def _transcript(
        self, recording: Recording, flac: Path, duration: float, gaps: Counter[str]
    ) -> list[Segment]:
        s = self._settings
        turns = self._rttm.of(recording) if self._rttm else None  # if absent, fail before Whisper
        if self._json:
            segments = self._read(self._json.require(recording), gaps)
        elif s.method.startswith("w-"):
            segments = self._whisper.transcribe(flac, duration)
        else:
            speech = rules.cut_long(self._vad(flac, duration), _WHISPER_WINDOW)
            chunks = rules.merge(speech, lambda *_: True, _WHISPER_WINDOW)
            time_words = self._aligns and not s.align_model
            segments = self._whisper.transcribe_chunks(flac, chunks, time_words=time_words)

        if self._aligns and (s.align_model or not self._json):
            segments = rules.tidy(segments, duration)
            if s.align_model:
                segments = [self._aligner(flac, chunk) for chunk in segments]
            for chunk in segments:
                untimed = sum(word.start is None for word in chunk.words)
                gaps["words without times"] += untimed
                gaps["segments that were not aligned"] += untimed == len(chunk.words)
            segments = [sentence for chunk in segments for sentence in rules.sentences(chunk)]
        if self._diarizes:
            if s.diarization_model:
                turns = self._diarizer(flac, duration)
            if turns is not None:
                segments = rules.assign_speakers(segments, turns)
            gaps["segments without a speaker"] += sum(not x.speaker for x in segments)
        if not self._json:
            self._keep(recording, segments)
        return segments

    def _read(self, path: Path, gaps: Counter[str]) -> list[Segment]:
        """Refuses another stage's JSON, whose segments would pass for this method's unnoticed."""
        s, transcript = self._settings, read_transcript(path)
        gaps.update(transcript.gaps)
        realigned = self._aligns and s.align_model
        if not transcript.segments:
            return []
        if transcript.from_whisper and s.method.startswith("wx") and not realigned:
            raise UserError(f"{path} is Whisper's, not WhisperX's. Use w-raw, w-pp-1s or w-pp-3s.")
        if transcript.aligned and not self._aligns:
            raise UserError(f"{path} is aligned WhisperX output. Use wx-align or a wx-diar method.")
        if self._aligns and not (transcript.aligned or realigned):
            raise UserError(f"{path} is not aligned. Give --align_model, or use wx-asr.")
        labelled = not realigned and any(segment.speaker for segment in transcript.segments)
        if self._diarizes and not (labelled or s.rttm or s.diarization_model):
            raise UserError(f"{path} gives no speakers. Give --rttm or --diarization_model.")
        return transcript.segments

    def _keep(self, recording: Recording, segments: list[Segment]) -> None:
        """Save what the models said, so that other thresholds need not run them again."""
        items = [
            {"start": x.start, "end": x.end, "text": x.text}
            | ({"seek": 0} if self._settings.method.startswith("w-") else {})
            | ({"words": None} if self._aligns else {})
            | ({"speaker": x.speaker} if x.speaker else {})
            for x in segments
        ]
        write_json(self._keep_in / f"{recording.name}.json", {"segments": items})

    @cached_property
    def _vad(self) -> Callable[[Path, float], list[Segment]]:
        source = self._settings.vad_model
        return Pyannote(source, self._device, diarize=False) if source else SileroVad()

    @cached_property
    def _whisper(self) -> Whisper:
        return Whisper(str(self._settings.whisper_model), self._device, self._settings.language)

    @cached_property
    def _aligner(self) -> Callable[[Path, Segment], Segment]:
        from data_prep.segment.align import Aligner

        return Aligner(str(self._settings.align_model), self._device)

    @cached_property
    def _diarizer(self) -> Pyannote:
        return Pyannote(str(self._settings.diarization_model), self._device, diarize=True)
