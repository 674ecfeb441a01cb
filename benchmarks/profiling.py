"""Our BASE steps' time by kind of operation: ``python -m benchmarks.profiling``."""

import tempfile
from pathlib import Path

import pandas as pd
import torch
from torch.autograd.profiler_util import FunctionEventAvg

from benchmarks.measure import Step
from benchmarks.steps import MIXED, Workload
from speechbrain_ext.data.tables import write_table
from speechbrain_ext.models.wav2vec2.encoder import Wav2Vec2Encoder

_KINDS = {
    "attention": ("bmm", "attention", "softmax"),
    "products": ("conv", "mm"),
    "optimiser": ("adam",),
}


def _kind(event: FunctionEventAvg, positional_weights: list[int]) -> str:
    if any(shape[:3] == positional_weights for shape in event.input_shapes or []):
        return "positional convolution"
    found = (kind for kind, words in _KINDS.items() if any(w in str(event.key) for w in words))
    return next(found, "elementwise and copies")


def _shares(step: Step, positional_weights: list[int]) -> pd.Series:
    for _ in range(3):  # The first steps also pay for growing the heap.
        step()
    with torch.profiler.profile(record_shapes=True) as profile:
        step()
    events = profile.key_averages(group_by_input_shape=True)
    times = pd.Series([event.self_cpu_time_total for event in events])
    kinds = [_kind(event, positional_weights) for event in events]
    return 100 * times.groupby(kinds).sum() / times.sum()


def main() -> None:
    """Write each kind's share, in percent, to ``results/profile.csv``."""
    with tempfile.TemporaryDirectory() as scratch:
        encoder = Wav2Vec2Encoder(None, "base", {"layerdrop": 0.0})
        encoder.save_pretrained(scratch)
        shape = list(encoder.model.encoder.pos_conv_embed.conv.weight.shape)
        work = Workload(Path(scratch), MIXED, "cpu")
        steps = {"fine_tuning": work.our_fine_tuning(), "inference": work.our_inference()}
        table = pd.DataFrame({name: _shares(step, shape) for name, step in steps.items()})
    table = table.fillna(0).round(1).rename_axis("operations").reset_index()
    print(table.to_string(index=False))
    write_table(table, Path("results/profile.csv"))


if __name__ == "__main__":
    main()
