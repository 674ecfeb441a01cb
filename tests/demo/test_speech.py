import unicodedata

import numpy as np
import pytest

from data_prep.demo.sentences import Sentences
from data_prep.demo.speech import VOICES
from data_prep.demo.studio import Studio


def pitch(samples):
    """The median autocorrelation pitch of the louder frames, in hertz."""
    frames = samples[: len(samples) // 640 * 640].reshape(-1, 640)
    frames = frames[frames.std(axis=1) > samples.std()]
    correlation = np.fft.irfft(np.abs(np.fft.rfft(frames, 1280)) ** 2)
    return np.median(16000 / (55 + correlation[:, 55:260].argmax(axis=1)))


def test_samples_do_not_depend_on_what_was_said_before():
    def first_clip():
        studio = Studio("test", "fr")
        return studio.speak(studio.speaker(0)).samples

    before = first_clip()
    other = Studio("other", "de")
    other.speak(other.speaker(1))
    np.testing.assert_array_equal(first_clip(), before)


@pytest.mark.parametrize("language", VOICES)
def test_every_word_is_timed_and_said_rather_than_spelt(language):
    studio = Studio("test", language)
    spoken = [studio.speak(studio.speaker(index)) for index in range(25)]
    for speech in spoken:
        assert [word.text for word in speech.words] == speech.text.split()
        times = [t for word in speech.words for p in word.phones for t in (p.start, p.end)]
        assert times == sorted(times) and 0 < times[0] < times[-1] < speech.duration
        assert speech.samples[:800].all(), "a noise floor, not digital silence"
        for word in speech.words:
            assert word.text in "€$" or len(word.phones) <= len(word.text) + 2
    assert 1.5 < np.median([speech.duration for speech in spoken]) < 2.5


def test_phone_times_match_the_sound():
    """An s crosses zero far more often than an open vowel, best of all with no shift in time."""
    studio = Studio("test", "nl")
    spoken = [studio.speak(studio.speaker(index)) for index in range(20)]

    def agreement(shift):
        right = []
        for speech in spoken:
            frames = speech.samples[: len(speech.samples) // 160 * 160].reshape(-1, 160)
            hissing = (np.diff(np.sign(frames)) != 0).mean(axis=1) > 0.3
            middles = (np.arange(len(frames)) + 0.5) / 100 + shift
            for symbol, start, end in (phone for word in speech.words for phone in word.phones):
                if symbol in ("s", "a:", "A", "o:"):
                    right += list(hissing[(middles > start) & (middles < end)] == (symbol == "s"))
        return np.mean(right)

    assert agreement(0) > max(0.85, agreement(-0.02), agreement(0.02))


def test_female_voices_are_higher():
    studio = Studio("test", "fr")
    pitches = [pitch(studio.speak(studio.speaker(index)).samples) for index in range(24)]
    assert np.median(pitches[0::2]) > 1.4 * np.median(pitches[1::2])


def test_splits_share_no_sentence_whatever_the_seed():
    seen = {}
    for seed, split in enumerate(("train", "dev", "test")):
        sentences = Sentences("nl", np.random.default_rng(seed))
        seen[split] = {sentences.draw(split) for _ in range(600)}
    assert len(set.union(*seen.values())) == 1800


@pytest.mark.parametrize(("language", "letters"), [("sme", "áčđŋšŧž"), ("fr", "àâçèéêëîœ’€$")])
def test_special_letters_occur(language, letters):
    sentences = Sentences(language, np.random.default_rng(0))
    text = " ".join(sentences.draw() for _ in range(150))
    assert set(letters) <= set(text) and unicodedata.is_normalized("NFC", text)
