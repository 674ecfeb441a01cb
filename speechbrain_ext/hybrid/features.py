"""A frozen encoder's output, computed once, kept on disk and read on the 10 ms grid."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from speechbrain_ext.brains.base import Augmentation
from speechbrain_ext.brains.loading import pad
from speechbrain_ext.brains.options import Compute, find_device
from speechbrain_ext.brains.plan import fill_batches
from speechbrain_ext.data.clips import Clips
from speechbrain_ext.data.files import atomic_path
from speechbrain_ext.errors import UserError
from speechbrain_ext.hybrid import grid
from speechbrain_ext.models.encoder import Encoder

_BATCH_SECONDS = 60.0
_STATISTICS_FRAMES = 100_000


def layer_sizes(encoder: Encoder) -> list[int]:
    """The width of each layer's output, from the input of the context network on."""
    device = next(encoder.parameters(), torch.empty(0)).device
    with torch.no_grad():
        layers = encoder.eval().layers(torch.ones(1, 1600, device=device), [1600])
    return [layer.values.shape[1] for layer in layers]


@torch.no_grad()
def extract(
    encoder: Encoder,
    clips: Clips,
    files: dict[int, Path],
    compute: Compute,
    corrupt: Augmentation | None = None,
) -> None:
    """Write each layer in ``files`` as one half-precision ``.npy`` array of all clips' frames.

    What ``corrupt`` does to a clip depends on its place alone, so every system hears the same.
    """
    device = find_device(compute.device)
    sizes = layer_sizes(encoder.to(device))
    ends = np.cumsum([encoder.frame_count(count) for count in clips.lengths.tolist()]).tolist()
    seconds = compute.device_batch_seconds or _BATCH_SECONDS
    batches = fill_batches(np.argsort(-clips.lengths, kind="stable"), clips.lengths, seconds)
    with ExitStack() as stack:
        arrays = {
            layer: np.lib.format.open_memmap(
                stack.enter_context(atomic_path(path)), "w+", np.float16, (ends[-1], sizes[layer])
            )
            for layer, path in files.items()
        }
        for batch in tqdm(batches, "Features", disable=compute.noprogressbar or None, leave=False):
            waves = [clips.read(index) for index in batch]
            if corrupt is not None:
                pairs = zip(waves, batch, strict=True)
                waves = [corrupt([wave], np.random.default_rng(index))[0] for wave, index in pairs]
            layers = encoder.layers(pad(waves).to(device), list(map(len, waves)))
            for layer, array in arrays.items():
                for index, frames in zip(batch, layers[layer].clips(), strict=True):
                    if not (frames := frames.half()).isfinite().all():
                        raise UserError(
                            f"Layer {layer} is not finite in half precision for the clip "
                            f"'{clips.id(index)}'. Check its audio, or choose another layer."
                        )
                    array[ends[index] - len(frames) : ends[index]] = frames.cpu().numpy()
        for array in arrays.values():
            array.flush()


class Features:
    """A file that :func:`extract` wrote. A Brain reads it as clips, each a flattened matrix."""

    def __init__(self, path: Path, encoder: Encoder, clips: Clips) -> None:
        self._values = np.load(path, mmap_mode="r")
        self._clips, self._rows = clips, np.arange(len(clips))
        self._timing = (encoder.frame_centre, encoder.frame_stride)
        self._starts = np.cumsum([0, *map(encoder.frame_count, clips.lengths.tolist())])
        self.lengths, self.speakers, self.sessions = clips.lengths, clips.speakers, clips.sessions
        self.size: int = self._values.shape[1]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self.matrix, range(len(self)))

    def matrix(self, index: int) -> np.ndarray:
        """``[grid frames, size]``."""
        start, stop = self._starts[self._rows[index] : self._rows[index] + 2]
        count = grid.frame_count(int(self.lengths[index]))
        rows = start + grid.nearest_frames(count, *self._timing, stop - start)
        return torch.from_numpy(np.asarray(self._values[rows])).float().numpy()

    def read(self, index: int) -> np.ndarray:
        """The matrix as one row."""
        return self.matrix(index).ravel()

    def id(self, index: int) -> str:
        """The clip's id in its manifest."""
        return self._clips.id(int(self._rows[index]))

    def subset(self, indices: Sequence[int] | np.ndarray) -> "Features":
        """Some of the clips."""
        part = copy.copy(self)
        part._rows, part.lengths = self._rows[indices], self.lengths[indices]
        part.speakers, part.sessions = self.speakers[indices], self.sessions[indices]
        return part

    def sample(self) -> torch.Tensor:
        """The frames of clips from all over the set, enough to estimate a covariance."""
        step = max(int(self.lengths.sum(dtype=np.int64)) // grid.HOP // _STATISTICS_FRAMES, 1)
        return torch.from_numpy(np.concatenate([self.matrix(i) for i in range(0, len(self), step)]))

    def write_kaldi(self, stem: Path) -> None:
        """Write ``.ark`` and ``.scp``, sorted by id as Kaldi wants. The ``.scp`` comes last."""
        import kaldiio

        ark, lines = stem.absolute().with_suffix(".ark"), []
        keys = sorted(("_".join(self.id(index).split()), index) for index in range(len(self)))
        if len(dict(keys)) < len(keys):
            raise UserError(
                "Kaldi's ids have no spaces, and ours differ only in them. Rename them."
            )
        with atomic_path(stem.with_suffix(".scp")) as scp:
            with atomic_path(ark) as staging, staging.open("wb") as file:
                for key, index in keys:
                    file.write(f"{key} ".encode())
                    lines.append(f"{key} {ark}:{file.tell()}\n")
                    kaldiio.save_mat(file, self.matrix(index))
            scp.write_text("".join(lines), encoding="utf-8")
