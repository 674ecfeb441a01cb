"""The data-quality conditions of Vaessen et al., by the names in their Table 1."""

from collections.abc import Callable, Sequence
from functools import partial

from data_prep.corpora.sounds import read_music, read_noise, read_stems
from speechbrain_ext.augment.concatenation import Concatenated
from speechbrain_ext.augment.corruptions import Corruption, Mix, MixSpeakers, Substitute
from speechbrain_ext.augment.sources import Sound
from speechbrain_ext.data.clips import Clips
from speechbrain_ext.errors import UserError, suggest

#: For each condition that needs sounds: which kind of folder has them, and its reader.
SOUNDS: dict[str, tuple[str, Callable[..., Sequence[Sound]]]] = {
    "sub-noise": ("noise", read_noise),
    "mix-noise": ("noise", read_noise),
    "sub-music": ("music", read_music),
    "mix-music": ("music", read_music),
    "mix-vocal": ("stems", partial(read_stems, stem="vocal")),
    "mix-instr": ("stems", partial(read_stems, stem="instrumental")),
}
CONDITIONS = ("clean", "1spk-cat", "2spk-cat", "2spk-mix", *SOUNDS)


def check_condition(name: str) -> None:
    """Refuse a name that is not a condition."""
    if name not in CONDITIONS:
        known = ", ".join(CONDITIONS)
        raise UserError(f"No condition '{name}'.{suggest(name, CONDITIONS)} Conditions: {known}.")


def apply_condition(
    name: str,
    clips: Clips,
    sounds: Sequence[Sound] = (),
    share: float = 1.0,
    snr: tuple[float, float] = (0, 15),
    seed: int = 0,
) -> tuple[Clips, Corruption | None]:
    """The clips to read under a condition, and what to do to each batch of them."""
    check_condition(name)
    if name.endswith("-cat"):
        return Concatenated(clips, same_speaker=name == "1spk-cat", seed=seed), None
    if name == "2spk-mix":
        return clips, MixSpeakers(share, *snr, clips=clips)
    if name.startswith("sub-"):
        return clips, Substitute(sounds, share)
    return clips, None if name == "clean" else Mix(sounds, share, *snr)
