"""Runs the YAML and the Brain exactly as docs/your-own-script.md prints them."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import torch
from helpers import Tones
from hyperpyyaml import load_hyperpyyaml
from speechbrain.dataio.dataset import DynamicItemDataset

from speechbrain_ext.data.audio import write_audio
from speechbrain_ext.data.tables import read_table
from speechbrain_ext.models.wav2vec2.encoder import Wav2Vec2Encoder
from speechbrain_ext.text.tokenizer import Tokenizer

PAGE = (Path(__file__).parents[2] / "docs" / "your-own-script.md").read_text(encoding="utf-8")


def test_the_documented_script_learns_and_reports_by_group(tmp_path):
    torch.manual_seed(0)
    Wav2Vec2Encoder(None, "tiny", {"hidden_size": 32}).save_pretrained(tmp_path / "encoder")
    write_audio(tmp_path / "noise" / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 16000))
    overrides = {"source": str(tmp_path / "encoder"), "noise_folder": str(tmp_path / "noise")}
    hparams = load_hyperpyyaml(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1], overrides)
    script = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], script)

    clips = Tones(24)
    tokenizer = Tokenizer.from_texts(clips.texts)
    items = {
        f"clip{n}": {
            "sig": torch.from_numpy(wave),
            "wrd": text,
            "tokens": torch.tensor(tokenizer.encode(text)),
            "spk_id": f"s{n % 12}",
            "gender": ["female", "male"][n % 2],
        }
        for n, (wave, text) in enumerate(zip(clips.waves, clips.texts, strict=True))
    }
    data = DynamicItemDataset(items, output_keys=["id", *items["clip0"]])
    brain = script["ASR"](
        {"encoder": hparams["encoder"], "head": torch.nn.Linear(32, len(tokenizer))},
        partial(torch.optim.Adam, lr=0.005),
        {**hparams, "tokenizer": tokenizer, "output_folder": tmp_path / "out"},
        {"device": "cpu", "noprogressbar": True},
    )
    brain.fit(range(15), data, train_loader_kwargs={"batch_size": 4})
    brain.evaluate(data, test_loader_kwargs={"batch_size": 4})
    assert hparams["augment"].corruption.counts["changed"] > 0
    assert json.loads((tmp_path / "out" / "metrics.json").read_text())["cer"] < 30
    groups = read_table(tmp_path / "out" / "wer_by_group.csv").set_index("group")
    assert list(groups.loc[["female", "male"], "utterances"]) == ["12", "12"]
