from contextlib import nullcontext

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from helpers import assert_same_gradients, narrow_config, noise, shake
from torch.utils._python_dispatch import TorchDispatchMode
from transformers import Wav2Vec2ForPreTraining

from speechbrain_ext.models.masking import sample_negatives, span_mask
from speechbrain_ext.models.wav2vec2.objective import Wav2Vec2Objective

PLAIN = {"feature_penalty": 0.0, "cnn_gradient_scale": 1.0, "normalise_audio": False}


def generators(count):
    return [np.random.default_rng(seed) for seed in range(count)]


def saved(folder, layout="base", **changes):
    torch.manual_seed(0)
    model = shake(Wav2Vec2ForPreTraining(narrow_config(layout, **changes)))
    model.save_pretrained(folder)
    return model


def noiseless_gumbel(logits, tau, hard):
    soft = (logits / tau).softmax(-1)
    return F.one_hot(soft.argmax(-1), soft.shape[-1]) + (soft - soft.detach())


@pytest.mark.parametrize("layout", ["base", "large"])
@pytest.mark.parametrize("entries", [320, 3])  # With 3, many negatives equal their positive.
def test_loss_and_gradients_equal_transformers(tmp_path, monkeypatch, layout, entries):
    monkeypatch.setattr(F, "gumbel_softmax", noiseless_gumbel)
    theirs = saved(tmp_path, layout, num_codevectors_per_group=entries).train()
    ours = Wav2Vec2Objective(source=tmp_path, **PLAIN).train()
    samples = [16000] * 3
    waves = noise(samples)
    drawn, weight = ours.draw(samples, generators(3))
    mask = np.stack(drawn.masks)
    negatives = np.zeros((*mask.shape, 100), dtype=np.int64)
    for row, chosen in enumerate(drawn.negatives):
        negatives[row, mask[row]] = np.flatnonzero(mask[row])[chosen] + row * mask.shape[1]
    expected = theirs(
        waves.clone(),
        mask_time_indices=torch.from_numpy(mask),
        sampled_negative_indices=torch.from_numpy(negatives),
    ).loss
    loss, _ = ours(waves, samples, drawn, 0)
    torch.testing.assert_close(loss, expected, rtol=1e-5, atol=0)
    (loss / weight).backward()
    (expected / weight).backward()
    assert_same_gradients(ours.encoder.model, theirs)


def test_the_loss_of_a_fixed_input_is_pinned(tmp_path):
    """With no context, all logits are 0: the loss is the log of the candidates for each frame."""
    model = saved(tmp_path)
    objective = Wav2Vec2Objective(source=tmp_path, negatives=7, diversity_weight=0.0, **PLAIN)
    objective.encoder.model.project_hid.weight.data.zero_()
    objective.encoder.model.project_hid.bias.data.zero_()
    drawn, weight = objective.draw([32000], generators(1))
    loss, _ = objective.eval()(noise([32000]), [32000], drawn, 0)
    features = model.eval().wav2vec2(noise([32000])).extract_features[0, drawn.masks[0]]
    codes = model.quantizer.weight_proj(features).view(weight, 2, -1).argmax(2).numpy()
    others = (codes[drawn.negatives[0]] != codes[:, None]).any(2).sum(1)
    assert loss.item() == pytest.approx(np.log(1 + others).sum(), rel=1e-5)


def test_the_penalty_and_the_gradient_scale(tmp_path):
    model = saved(tmp_path).eval()
    waves = noise([16000])

    def run(**options):
        objective = Wav2Vec2Objective(source=tmp_path, **PLAIN | options).eval()
        drawn, weight = objective.draw([16000], generators(1))
        loss = objective(waves, [16000], drawn, 0)[0] / weight
        loss.backward()
        inner = objective.encoder.model.wav2vec2
        layers = inner.feature_extractor.conv_layers[0].conv, inner.feature_projection.projection
        return loss.item(), *(layer.weight.grad for layer in layers)

    plain, penalised, scaled = run(), run(feature_penalty=10.0), run(cnn_gradient_scale=0.1)
    mean_square = model.wav2vec2.feature_extractor(waves).square().mean().item()
    assert penalised[0] - plain[0] == pytest.approx(10 * mean_square, rel=1e-3)
    torch.testing.assert_close(scaled[1], plain[1] / 10)
    torch.testing.assert_close(scaled[2], plain[2])


@pytest.mark.parametrize("per_clip", [True, False])
def test_padding_changes_nothing(tmp_path, per_clip):
    saved(tmp_path)
    objective = Wav2Vec2Objective(source=tmp_path, diversity_weight=0.0, **PLAIN).eval()
    objective.encoder.per_clip = per_clip
    samples = [16000, 1000, 7000]  # The second is too short to mask.
    waves = noise(samples)
    together = objective(waves, samples, objective.draw(samples, generators(3))[0], 0)[0]
    apart = sum(
        objective(wave[None, :n], [n], objective.draw([n], [rng])[0], 0)[0]
        for wave, n, rng in zip(waves, samples, generators(3), strict=True)
    )
    torch.testing.assert_close(together, apart, rtol=1e-5, atol=0)


def test_a_continued_run_has_its_sources_weights_and_exports_them(tmp_path):
    source = saved(tmp_path / "a").state_dict()
    Wav2Vec2Objective(source=tmp_path / "a").save_pretrained(tmp_path / "b")
    exported = Wav2Vec2ForPreTraining.from_pretrained(tmp_path / "b").state_dict()
    assert "quantizer.codevectors" in exported
    assert all(torch.equal(exported[name], value) for name, value in source.items())


def test_a_collapsed_codebook_does_not_look_like_success():
    objective = Wav2Vec2Objective(architecture="tiny").eval()
    objective.encoder.model.quantizer.weight_proj.weight.data.zero_()
    drawn, weight = objective.draw([32000], generators(1))
    measures = objective(noise([32000]), [32000], drawn, 0)[1]
    row = {f"valid_{name}": float(total) / weight for name, total in measures.items()}
    assert row["valid_accuracy"] == 0
    assert "collapsed (perplexity 2.0)" in objective.diagnose([row, row])


def test_a_fall_back_to_chance_is_diagnosed():
    objective = Wav2Vec2Objective(architecture="tiny")

    def history(*accuracies):
        return [
            {"valid_accuracy": a, "valid_chance": 2, "valid_perplexity": 40} for a in accuracies
        ]

    assert objective.diagnose(history(2, 2, 2, 10, 40)) is None
    assert "back to chance" in objective.diagnose(history(2, 40, 2, 2))
    assert "never left" in objective.diagnose([r | {"updates": 50_000} for r in history(2, 2, 2)])


def test_the_gumbel_temperature_decays_to_its_floor():
    objective = Wav2Vec2Objective(architecture="tiny")
    temperatures = [objective.gumbel_temperature(update) for update in (0, 138_629, 400_000)]
    assert temperatures == pytest.approx([2, 1, 0.5], abs=1e-4)


@pytest.mark.parametrize(("probability", "share"), [(0.65, 0.49), (0.5, 0.40), (0.05, 0.05)])
def test_masks_cover_the_share_that_fairseqs_do(probability, share):
    masks = [span_mask(750, probability, 10, rng) for rng in generators(300)]
    assert np.mean(masks) == pytest.approx(share, abs=0.01)


def test_negatives_are_every_other_frame_and_never_the_frame_itself():
    negatives = sample_negatives(5, 200, np.random.default_rng(0))
    assert [set(row) for row in negatives] == [set(range(5)) - {frame} for frame in range(5)]


class CountingOperations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.count += 1
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("architecture", ["base", "large"])
def test_off_the_cpu_a_step_never_reads_a_value_or_loops_over_clips(architecture, monkeypatch):
    """Meta tensors hold no values, so anything that would wait for a GPU raises."""
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # Meta has none.
    settings = {"num_hidden_layers": 1, "layerdrop": 0.0}
    with torch.device("meta"):
        objective = Wav2Vec2Objective(architecture=architecture, settings=settings).to("meta")
    counts = []
    for samples in ([16000, 9000], [16000, 9000, 12000, 7000, 8000]):
        drawn = objective.draw(samples, generators(len(samples)))[0]
        objective.zero_grad()
        with CountingOperations() as operations:
            objective(noise(samples).to("meta"), samples, drawn, 0)[0].backward()
        counts.append(operations.count)
    assert counts[0] == counts[1]
