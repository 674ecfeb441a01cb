"""The interface that every speech encoder has."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from speechbrain_ext.models.frames import Frames, Lengths, sample_counts


class Encoder(nn.Module, ABC):
    """16 kHz waveforms in, frames out. A clip's frames do not depend on the rest of its batch."""

    output_size: int
    #: Samples from one frame to the next.
    frame_stride: int
    #: The sample in the middle of the audio from which the first frame is made.
    frame_centre: float

    @abstractmethod
    def frame_count(self, samples: int) -> int:
        """How many frames a clip of this length gives."""

    @abstractmethod
    def layers(self, waves: Tensor, samples: list[int]) -> list[Frames]:
        """Every layer's output, the last one last, for padded ``[clips, samples]`` audio."""

    def encode(self, waves: Tensor, samples: list[int]) -> Frames:
        """The last layer's output."""
        return self.layers(waves, samples)[-1]

    def forward(self, waves: Tensor, lengths: Lengths = None) -> Tensor:
        """``[clips, frames, output_size]``, zero past each clip's end.

        The name ``lengths`` is the one that SpeechBrain's containers pass on.
        """
        return self.encode(waves, sample_counts(waves, lengths)).padded()
