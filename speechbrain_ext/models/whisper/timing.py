"""When Whisper's tokens were said, from where its decoder attends.

transformers does this only inside ``generate``, and only for a model that lists alignment heads.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from torch import Tensor


def monotonic_path(scores: np.ndarray) -> np.ndarray:
    """For ``[tokens, frames]``, the frames that never go back and have the highest total score."""
    totals = scores.astype(np.float64)
    for row in range(1, len(totals)):
        totals[row] += np.maximum.accumulate(totals[row - 1])
    path = [totals.shape[1] - 1]
    for total in totals[::-1]:
        path.append(int(total[: path[-1] + 1].argmax()))
    return np.array(path[:0:-1])


@torch.no_grad()
def token_frames(
    whisper: Any, prompt: list[int], tokens: list[int], encoded: Tensor, frames: int
) -> np.ndarray:
    """Each token's frame among the first ``frames`` of one clip's ``encoded``."""
    layers, count = whisper.model.decoder.layers, whisper.config.decoder_attention_heads
    heads = getattr(whisper.generation_config, "alignment_heads", None) or [
        (layer, head) for layer in range(len(layers) // 2, len(layers)) for head in range(count)
    ]
    seen: dict[Any, Tensor] = {}

    def keep(module: Any, _: Any, output: Tensor) -> None:
        seen[module] = output[0].unflatten(1, (count, -1)).float()

    # Hooks, as the fused attention kernels do not give their weights.
    with ExitStack() as hooks:
        for attention in {layers[layer].encoder_attn for layer, _ in heads}:
            hooks.enter_context(attention.q_proj.register_forward_hook(keep))
            hooks.enter_context(attention.k_proj.register_forward_hook(keep))
        inputs = torch.tensor([prompt + tokens[:-1]], device=encoded.device)
        whisper.model.decoder(inputs, encoder_hidden_states=encoded[None], use_cache=False)
    weights = torch.zeros(len(tokens), frames, device=encoded.device)
    for layer, head in heads:
        attention = layers[layer].encoder_attn
        queries = seen[attention.q_proj][len(prompt) - 1 :, head]
        keys = seen[attention.k_proj][:frames, head]
        weights += (queries @ keys.T * attention.head_dim**-0.5).softmax(-1)
    # A frame that draws every token's attention says nothing of any one token.
    return monotonic_path((weights - weights.mean(0)).cpu().numpy())
