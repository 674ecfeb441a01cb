"""Filterbanks and MFCCs: the baselines, and the input of APC and Mockingjay."""

from functools import cache

import torch
import torch.nn.functional as F
import torchaudio.functional
from torch import Tensor
from torchaudio.compliance import kaldi

from speechbrain_ext.data.audio import SAMPLE_RATE
from speechbrain_ext.models.encoder import Encoder
from speechbrain_ext.models.frames import Frames, Layout

_WINDOW, _HOP, _FFT = 400, 160, 512


def standardise(features: Tensor) -> Tensor:
    """Give each column of one clip zero mean and unit variance."""
    centred = features.double() - features.double().mean(0)
    return (centred / (centred.std(0, correction=int(len(features) > 1)) + 1e-10)).float()


class Spectra(Encoder):
    """Kaldi's log-mel filterbank of 25 ms every 10 ms, standardised over each clip.

    Args:
        bins: Mel bands.
        cepstra: If given, this many MFCCs are taken of the bands.
        deltas: How many orders of differences to append.
        window: ``povey`` or ``hamming``.
        level: If given, frames are instead those of s3prl's own front end: centred on the hops,
            with no pre-emphasis, after the clip is scaled to this level in dB.
    """

    frame_stride = _HOP

    def __init__(
        self,
        bins: int = 80,
        cepstra: int | None = None,
        deltas: int = 0,
        window: str = "povey",
        level: float | None = None,
    ) -> None:
        super().__init__()
        self.bins, self.cepstra, self.deltas = bins, cepstra, deltas
        self.window, self.level = window, level
        self.output_size = (cepstra or bins) * (1 + deltas)
        self.frame_centre = _WINDOW / 2 if level is None else 0.0

    def frame_count(self, samples: int) -> int:
        return (max(samples, _WINDOW) - round(2 * self.frame_centre)) // _HOP + 1

    def layers(self, waves: Tensor, samples: list[int]) -> list[Frames]:
        with torch.autocast(waves.device.type, enabled=False):
            clips = [self._clip(wave[:count]) for wave, count in zip(waves, samples, strict=True)]
        return [Frames(torch.cat(clips), Layout(list(map(len, clips)), waves.device))]

    def _clip(self, wave: Tensor) -> Tensor:
        wave = F.pad(wave.float(), (0, max(_WINDOW - len(wave), 0)))
        if self.level is not None:
            bands = self._centred(wave * 10 ** (self.level / 20) / (_rms(wave) + 1e-10))
        elif self.cepstra:
            # Kaldi's samples are 16-bit numbers; on our scale, quiet bands would meet its floor.
            bands = self._kaldi(32768 * wave) @ _cosines(self.bins, self.cepstra, wave.device)
        else:
            bands = self._kaldi(wave)
        orders = [bands.T]
        for _ in range(self.deltas):
            orders.append(torchaudio.functional.compute_deltas(orders[-1]))
        return standardise(torch.cat(orders).T).contiguous()

    def _kaldi(self, wave: Tensor) -> Tensor:
        # torchaudio's kaldi.fbank gives the same, but builds its filters again for every clip.
        taper, bank = _filters(self.bins, self.window, wave.device)
        frames = wave.unfold(0, _WINDOW, _HOP)
        frames = frames - frames.mean(1, keepdim=True)
        frames = frames - 0.97 * torch.cat([frames[:, :1], frames[:, :-1]], 1)
        spectrum = torch.fft.rfft(frames * taper, _FFT)[:, :-1]
        power = spectrum.real.square() + spectrum.imag.square()
        return (power @ bank).clamp(min=torch.finfo(torch.float32).eps).log()

    def _centred(self, wave: Tensor) -> Tensor:
        window = torch.hann_window(_WINDOW, device=wave.device)
        power = torch.stft(wave, _WINDOW, _HOP, window=window, return_complex=True).abs().square()
        bank = torchaudio.functional.melscale_fbanks(
            len(power), 0, SAMPLE_RATE / 2, self.bins, SAMPLE_RATE
        )
        return (power.T @ bank.to(wave.device) + 1e-10).log()


def _rms(wave: Tensor) -> Tensor:
    return wave.square().mean().sqrt()


@cache
def _filters(bins: int, window: str, device: torch.device) -> tuple[Tensor, Tensor]:
    tapers = {
        "povey": torch.hann_window(_WINDOW, periodic=False) ** 0.85,
        "hamming": torch.hamming_window(_WINDOW, periodic=False),
    }
    bank, _ = kaldi.get_mel_banks(bins, _FFT, SAMPLE_RATE, 20.0, 0.0, 100.0, -500.0, 1.0)
    return tapers[window].to(device), bank.T.to(device)


@cache
def _cosines(bins: int, cepstra: int, device: torch.device) -> Tensor:
    """With no lifter, since each coefficient is standardised anyway."""
    return torchaudio.functional.create_dct(cepstra, bins, "ortho").to(device)
