"""Times a chunk's words by forced alignment with a character CTC model from transformers."""

import itertools
import unicodedata
from dataclasses import replace

import torch
from torchaudio.functional import forced_align, merge_tokens

from data_prep.segment.models import loading, read_span, resolve_device
from data_prep.segment.rules import Segment, Word
from speechbrain_ext.data.audio import SAMPLE_RATE
from speechbrain_ext.data.files import StrPath

_SHORTEST = 0.05  # seconds; wav2vec 2.0 needs 25 ms for one frame


def time_words(
    chunk: Segment, log_probs: torch.Tensor, vocabulary: dict[str, int], blank: int, space: str
) -> tuple[Word, ...]:
    """The chunk's words on the best CTC path through ``log_probs`` (frames, symbols).

    A word with no character in the vocabulary keeps its text and gets no times, as do all words
    if the text has more characters than the frames can hold.
    """
    texts = chunk.text.split()
    labels: list[int] = []
    spelt = {}
    for index, text in enumerate(texts):
        letters = [
            next((vocabulary[c] for c in (x, x.lower(), x.upper()) if c in vocabulary), blank)
            for x in unicodedata.normalize("NFC", text)
        ]
        if letters := [label for label in letters if label != blank]:
            if labels and space in vocabulary:
                labels.append(vocabulary[space])
            spelt[index] = (len(labels), len(labels) + len(letters) - 1)
            labels += letters
    words = [Word(text) for text in texts]
    repeats = sum(a == b for a, b in itertools.pairwise(labels))
    if labels and len(labels) + repeats <= len(log_probs):
        path, scores = forced_align(log_probs[None], torch.tensor([labels]), blank=blank)
        spans = merge_tokens(path[0], scores[0], blank=blank)
        step = chunk.seconds / len(log_probs)
        for index, (first, last) in spelt.items():
            start, end = spans[first].start * step, spans[last].end * step
            words[index] = Word(texts[index], chunk.start + start, chunk.start + end)
    return tuple(words)


class Aligner:
    """A fine-tuned wav2vec 2.0 model with its processor, from the hub or a folder."""

    def __init__(self, source: str, device: str) -> None:
        self._device = resolve_device(device)
        with loading(source):
            from transformers import AutoFeatureExtractor, AutoModelForCTC, Wav2Vec2CTCTokenizer

            model, report = AutoModelForCTC.from_pretrained(source, output_loading_info=True)
            if missing := [key for key in report["missing_keys"] if "masked_spec" not in key]:
                raise ValueError(f"it lacks {min(missing)}; a model fine-tuned with CTC is needed")
            self._model = model.eval().to(self._device)
            self._features = AutoFeatureExtractor.from_pretrained(source)
            self._tokenizer = Wav2Vec2CTCTokenizer.from_pretrained(source)

    def __call__(self, flac: StrPath, chunk: Segment) -> Segment:
        """The chunk with its words."""
        samples = read_span(flac, chunk.start, chunk.end)
        if len(samples) < _SHORTEST * SAMPLE_RATE:
            return chunk
        inputs = self._features(samples, sampling_rate=SAMPLE_RATE, return_tensors="pt")
        with torch.no_grad():
            log_probs = self._model(**inputs.to(self._device)).logits[0].float().log_softmax(-1)
        tokenizer = self._tokenizer
        words = time_words(
            chunk,
            log_probs.cpu(),
            tokenizer.get_vocab(),
            tokenizer.pad_token_id,
            str(tokenizer.word_delimiter_token),
        )
        return replace(chunk, words=words)
