"""Synthetic noise, music and rooms in the layouts of MUSAN, FMA, Demucs and RIRS_NOISES.

::

    musan/noise/<free-sound|sound-bible>/noise-<source>-0000.wav
    musan/music/fma/music-fma-0000.wav, ANNOTATIONS         every other piece has a singer
    musan/speech/librivox/speech-librivox-0000.wav          in German, which no English set shares
    fma_small/000/000002.mp3                                44.1 kHz stereo
    fma_small/099/099134.mp3                                holds no audio, as in the real corpus
    separated/htdemucs/000002/<drums|bass|other|vocals>.wav the true stems; Demucs was not run
    RIRS_NOISES/simulated_rirs/<small|medium|large>room/Room001/Room001-00001.wav
    RIRS_NOISES/real_rirs_isotropic_noises/                 responses and noise, mixed
    RIRS_NOISES/pointsource_noises/                         copies of MUSAN's free-sound
"""

import shutil
from pathlib import Path

import numpy as np

from data_prep.demo import sounds
from data_prep.demo.studio import Studio, save_audio, save_lines, scaled

_MUSIC_RATE = 44100
_ROOMS = {"small": 0.2, "medium": 0.4, "large": 0.7}  # reverberation time in seconds


def write_sound_corpora(root: Path, scale: float) -> None:
    """Write the four corpora into ``root``."""
    studio = Studio("sounds", "de")
    _write_musan(root / "musan", studio, scale)
    _write_songs(root, studio.rng, scale)
    _write_rooms(root / "RIRS_NOISES", studio.rng, scale)
    shutil.copytree(root / "musan/noise/free-sound", root / "RIRS_NOISES/pointsource_noises")


def _write_musan(folder: Path, studio: Studio, scale: float) -> None:
    rng = studio.rng
    for source, count in (("free-sound", 16), ("sound-bible", 4)):
        for index in range(scaled(count, scale, 2)):
            path = folder / "noise" / source / f"noise-{source}-{index:04d}.wav"
            save_audio(path, sounds.noise(rng, int(rng.integers(1, 9))))
    annotations = []
    for index in range(scaled(8, scale, 2)):
        name, vocals = f"music-fma-{index:04d}", index % 2 == 1
        save_audio(folder / "music/fma" / f"{name}.wav", sounds.music(rng, 8, vocals))
        annotations.append(f"{name} electronic {'Y' if vocals else 'N'} synthetic_{index}")
    save_lines(folder / "music/fma/ANNOTATIONS", annotations)
    for index in range(scaled(6, scale, 2)):
        speaker = studio.speaker(index)
        samples = np.concatenate([studio.speak(speaker).samples for _ in range(3)])
        save_audio(folder / "speech/librivox" / f"speech-librivox-{index:04d}.wav", samples)


def _write_songs(root: Path, rng: np.random.Generator, scale: float) -> None:
    for index in range(scaled(12, scale, 2)):
        name = f"{index + 2:06d}"
        stems = {
            stem: np.outer(samples, 1 + np.array([-1, 1]) * rng.uniform(-0.3, 0.3))
            for stem, samples in sounds.song(rng, 8).items()
        }
        mix = np.sum(list(stems.values()), axis=0)
        save_audio(root / "fma_small" / name[:3] / f"{name}.mp3", mix, _MUSIC_RATE)
        for stem, samples in stems.items():
            save_audio(root / "separated/htdemucs" / name / f"{stem}.wav", samples, _MUSIC_RATE)
    broken = root / "fma_small/099/099134.mp3"
    broken.parent.mkdir()
    broken.write_bytes(b"ID3\x04\x00\x00\x00\x00\x00\x40" + bytes(64))  # an empty tag, no frames


def _write_rooms(folder: Path, rng: np.random.Generator, scale: float) -> None:
    for size, seconds in _ROOMS.items():
        rooms = range(1, scaled(4, scale) + 1)
        names = [f"Room{room:03d}/Room{room:03d}-00001.wav" for room in rooms]
        _write_responses(folder, f"simulated_rirs/{size}room", names, rng, seconds)
    real = "real_rirs_isotropic_noises"
    names = ["RVB2014_type1_rir_smallroom1_near_angla.wav", "air_type1_air_binaural_office_0_1.wav"]
    _write_responses(folder, real, names, rng, _ROOMS["medium"])
    save_audio(folder / real / "RVB2014_type1_noise_smallroom1_1.wav", sounds.noise(rng, 4))


def _write_responses(
    corpus: Path, part: str, names: list[str], rng: np.random.Generator, seconds: float
) -> None:
    lines = []
    for index, name in enumerate(names, 1):
        save_audio(corpus / part / name, sounds.room_response(rng, seconds * rng.uniform(0.8, 1.2)))
        lines.append(f"--rir-id {index:05d} --room-id {index} {corpus.name}/{part}/{name}")
    save_lines(corpus / part / "rir_list", lines)
