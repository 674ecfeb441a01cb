"""A trained hybrid system, from features to words, and its ``model/`` folder."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import kaldifst
import numpy as np
import torch
from safetensors.torch import load_file

from speechbrain_ext.data.files import read_text, write_json, write_text
from speechbrain_ext.hybrid.graph import best_path
from speechbrain_ext.hybrid.networks import TDNNF
from speechbrain_ext.models.frames import Frames, Layout
from speechbrain_ext.models.ssl.stored import save_weights

_DESCRIPTION, _WEIGHTS, _GRAPH, _WORDS = "hybrid.json", "tdnnf.safetensors", "HCLG.fst", "words.txt"


@dataclass
class System:
    """``log_priors`` are those of the HMM states; ``words`` are the graph's output labels."""

    network: TDNNF
    log_priors: np.ndarray
    graph: Any
    words: list[str]
    beam: float
    max_active: int
    lm_weight: float = 1.0

    @torch.no_grad()
    def transcribe(self, clip: np.ndarray, lm_weights: Sequence[float] = ()) -> list[str]:
        """The words of one clip's features at each weight given, or else at the system's own."""
        device = self.network.mean.device
        frames = Frames(torch.from_numpy(clip).to(device), Layout([len(clip)], device))
        scores = self.network.eval()(frames)[0].log_softmax(1).cpu().numpy() - self.log_priors
        weights = lm_weights or [self.lm_weight]
        paths = (best_path(self.graph, scores / w, self.beam, self.max_active) for w in weights)
        return [" ".join(self.words[number] for number in numbers) for _, numbers, _ in paths]

    def save(self, folder: Path) -> None:
        """Write the weights, Kaldi's graph and word list, and the numbers that join them."""
        search = {"beam": self.beam, "max_active": self.max_active, "lm_weight": self.lm_weight}
        priors = self.log_priors.tolist()
        write_json(
            folder / _DESCRIPTION,
            {"network": self.network.shape, "search": search, "log_priors": priors},
        )
        save_weights(self.network, folder / _WEIGHTS)
        if not self.graph.write(str(folder / _GRAPH)):
            raise OSError(5, "the graph could not be written", str(folder / _GRAPH))
        write_text(folder / _WORDS, "".join(f"{w} {n}\n" for n, w in enumerate(self.words)))

    @classmethod
    def load(cls, folder: Path, device: str) -> "System":
        """Read what :meth:`save` wrote."""
        stored, weights = json.loads(read_text(folder / _DESCRIPTION)), load_file(folder / _WEIGHTS)
        priors = np.array(stored["log_priors"], np.float32)
        network = TDNNF(torch.ones(2, len(weights["mean"])), len(priors), **stored["network"])
        network.load_state_dict(weights)
        words = read_text(folder / _WORDS).split()[::2]
        graph = kaldifst.StdVectorFst.read(str(folder / _GRAPH))
        return cls(network.to(device), priors, graph, words, **stored["search"])
