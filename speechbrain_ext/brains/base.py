"""The Brain that every other one here extends: exact resumption, many processes, faults."""

import dataclasses
import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import speechbrain as sb
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from speechbrain_ext.brains import distributed
from speechbrain_ext.brains.checkpoints import Checkpoints
from speechbrain_ext.brains.loading import Batch, Examples, pad, prefetching_loader
from speechbrain_ext.brains.optimisation import Optimisation
from speechbrain_ext.brains.options import Compute
from speechbrain_ext.brains.plan import Plan, fill_batches, split_update
from speechbrain_ext.brains.progress import Diverged, Interrupted, Progress, deferring_sigterm

logger = logging.getLogger(__name__)

Augmentation = Callable[..., list[np.ndarray]]

_MOST_SKIPS_IN_A_ROW = 25
_LEAST_LOSS_SCALE = 1e-4
_EVAL_BATCH_SECONDS = 120.0


class ResumableBrain(sb.Brain):
    """Trains one model so that a stopped and resumed run equals an unbroken one.

    A subclass gives :meth:`label`, ``compute_forward`` (which calls :attr:`forward`) and
    ``compute_objectives`` (which returns the loss *summed* over the batch's weight). One item of
    the training loader is a whole update: this process's share of it, as a list of batches.

    Args:
        model: The module to train.
        optimisers: By the name of the submodule that each updates; ``model`` is all of it.
        folder: Receives ``save/``, ``train_log.txt`` and ``history.csv``.
        augment: ``(waves, rng, speakers) -> waves``, applied to training clips.
    """

    #: The column of the history whose lowest value marks the best checkpoint; None: the last.
    best_by: str | None = "valid_loss"
    #: Longer clips are cropped at random.
    max_samples: int | None = None

    def __init__(
        self,
        model: nn.Module,
        optimisers: Mapping[str, Optimisation],
        folder: Path,
        seed: int,
        compute: Compute,
        augment: Augmentation | None = None,
    ) -> None:
        options = {**compute.resolve(), "noprogressbar": compute.noprogressbar}
        super().__init__({"model": model}, run_opts=options)
        self.model: Any = model
        self.optimisers, self.folder, self.seed = optimisers, folder, seed
        self.compute, self.augment = compute, augment
        self.progress = Progress()
        #: Sums over the current batch's weight, which ``compute_objectives`` may add for the log.
        self.measures: dict[str, Tensor] = {}
        #: By clip, what ``compute_objectives`` stored during the last validation or test.
        self.outputs: dict[int, Any] = {}
        self._sigterm = threading.Event()

    def label(
        self, examples: Examples, indices: np.ndarray, samples: list[int], update: int
    ) -> tuple[Any, float]:
        """A batch's targets and weight. Runs on a loader thread; ``update`` is -1 in evaluation."""
        raise NotImplementedError

    def summarise(self, examples: Examples) -> dict[str, float]:
        """Validation figures from :attr:`outputs`."""
        return {}

    def samples_computed(self, lengths: np.ndarray) -> np.ndarray:
        """What clips of these lengths count towards ``device_batch_seconds``."""
        return np.minimum(lengths, self.max_samples) if self.max_samples else lengths

    def review(self) -> None:
        """Look at the history after an epoch: warn, or raise :class:`Diverged`."""

    @property
    def forward(self) -> nn.Module:
        """The model to call. Evaluation bypasses DDP, as processes get unequal numbers of clips."""
        return self.modules["model"] if self.model.training else self.model

    def train(self, plan: Plan, train: Examples, valid: Examples) -> None:
        """Train from the newest checkpoint to the plan's end, and load the best weights."""
        self.plan, self._train = plan, train

        def epochs() -> Iterator[int]:  # Lazy: fit() recovers the progress first.
            yield from range(len(self.progress.history) + 1, len(plan.epoch_ends) + 1)

        with deferring_sigterm(self._sigterm):
            self.fit(epochs(), self._train_loader(), self._eval_loader(valid))
        self._write_log()
        self.checkpoints.load_best("model")

    def predict(self, examples: Examples) -> list[Any]:
        """Each clip's entry in :attr:`outputs`, computed by exactly one process."""
        self.evaluate(self._eval_loader(examples))
        return [self.outputs[index] for index in range(len(examples.clips))]

    def on_fit_start(self) -> None:
        self.modules["model"] = distributed.wrap(self.model, torch.device(self.device))
        self.init_optimizers()
        recoverables = {"model": self.model, "progress": self.progress}
        recoverables |= {f"optimizer_{name}": o for name, o in self.optimizers_dict.items()}
        self.checkpoints = Checkpoints(self.folder / "save", recoverables)
        if self.checkpoints.recover():
            logger.info("Resuming after update %d of %d.", self.progress.updates, self.plan.updates)
            if self.scaler.is_enabled() and self.progress.scaler:
                self.scaler.load_state_dict(self.progress.scaler)
            if self.progress.history:
                self._write_log()
                self.review()
        self._saved_at = time.monotonic()

    def init_optimizers(self) -> None:
        self.optimizers_dict = {}
        for name, optimisation in self.optimisers.items():
            part = self.model if name == "model" else self.model.get_submodule(name)
            trained = [parameter for parameter in part.parameters() if parameter.requires_grad]
            self.optimizers_dict[name] = optimisation.build(trained)

    def fit_batch(self, batches: list[Batch]) -> Tensor:
        """One update. Every decision comes from sums that all processes share."""
        own_weight = sum(batch.weight for batch in batches if not batch.filler)
        interval = 60 * self.compute.ckpt_interval_minutes
        votes = [own_weight, self._sigterm.is_set(), 0 < interval < self._since_saving()]
        device = self.device if self.distributed_launch else "cpu"
        weight, stop, save = distributed.add_up(torch.tensor(votes, device=device).float())
        buffers = [buffer.clone() for buffer in self.model.buffers()]
        sums: dict[str, Tensor] = {}
        losses = []
        for batch in batches:
            torch.manual_seed(batch.seed)
            with self.no_sync(batch is not batches[-1]):
                with self.training_ctx:
                    loss = self._loss(batch, sb.Stage.TRAIN)
                # DDP averages over processes; the update is the mean over all of their clips.
                share = 0.0 if batch.filler else distributed.world_size() / max(weight, 1)
                self.scaler.scale(loss * share).backward()
            losses.append(loss.detach())
            for name, value in {"loss": loss, **self.measures}.items():
                sums[name] = sums.get(name, 0) + value.detach().float() * (not batch.filler)
        totals = dict(zip(sums, distributed.add_up(torch.stack(list(sums.values()))), strict=True))
        if self._apply_gradients(math.isfinite(totals["loss"])):
            self.progress.add({"weight": weight, **totals})
        else:
            for buffer, before in zip(self.model.buffers(), buffers, strict=True):
                buffer.copy_(before)
            self._report_skip(batches, losses)
        self.progress.updates += 1
        if stop:
            self._stop()
        if save:
            self._save_checkpoint()
        return torch.tensor(totals["loss"] / max(weight, 1))

    @torch.no_grad()
    def evaluate_batch(self, batch: Batch, stage: sb.Stage) -> Tensor:
        loss = self._loss(batch, stage)
        sums = {name: float(value) for name, value in {"loss": loss, **self.measures}.items()}
        self._evaluated[int(batch.indices[0])] = {"weight": batch.weight, **sums}
        return torch.tensor(sums["loss"] / max(batch.weight, 1))

    def on_stage_start(self, stage: sb.Stage, epoch: int | None = None) -> None:
        self._evaluated: dict[int, dict[str, float]] = {}
        self.outputs = {}
        if stage != sb.Stage.TRAIN:
            distributed.share_buffers(self.model)

    def on_stage_end(self, stage: sb.Stage, stage_loss: float, epoch: int | None = None) -> None:
        if stage == sb.Stage.TRAIN:
            return
        shared = distributed.gather((self._evaluated, self.outputs, self._sigterm.is_set()))
        self.outputs = {index: value for _, part, _ in shared for index, value in part.items()}
        if stage == sb.Stage.TEST:
            return
        if any(stop for _, _, stop in shared):
            self._stop()
        evaluated = dict(sorted(item for part, _, _ in shared for item in part.items()))
        rates = {f"lr_{name}": o.param_groups[0]["lr"] for name, o in self.optimizers_dict.items()}
        row = self.progress.end_epoch(rates, evaluated.values(), self.summarise(self._evaluating))
        if not math.isfinite(row["valid_loss"]):
            raise Diverged(f"The dev loss is not finite after epoch {epoch}. Lower the rate.")
        self._save_checkpoint(row[self.best_by] if self.best_by else 0.0)
        self._write_log()
        logger.info("%s", self.progress.log_lines()[-1])
        self.review()

    def _loss(self, batch: Batch, stage: sb.Stage) -> Tensor:
        self.measures = {}
        batch = dataclasses.replace(batch, waves=batch.waves.to(self.device, non_blocking=True))
        return self.compute_objectives(self.compute_forward(batch, stage), batch, stage)

    def _apply_gradients(self, loss_is_finite: bool) -> bool:
        """Step every optimiser, or none. False if the loss or a gradient is not finite."""
        parts = []
        for name, optimizer in self.optimizers_dict.items():
            trained = [p for p in optimizer.param_groups[0]["params"] if p.grad is not None]
            if trained:
                self.scaler.unscale_(optimizer)
                parts.append((self.optimisers[name], optimizer, trained))
        norms = torch.stack([nn.utils.get_total_norm([p.grad for p in t]) for _, _, t in parts])
        finite = loss_is_finite and bool(norms.isfinite().all())
        dev_losses = [row["valid_loss"] for row in self.progress.history]
        for (how, optimizer, trained), norm in zip(parts, norms if finite else (), strict=False):
            if how.max_grad_norm and norm > how.max_grad_norm:
                nn.utils.clip_grads_with_norm_(trained, how.max_grad_norm, norm)
            factor = how.schedule(self.progress.updates, self.plan.updates, dev_losses)
            optimizer.param_groups[0]["lr"] = how.lr * factor
            optimizer.step()
        self.scaler.update()
        self.zero_grad(set_to_none=True)
        if finite or not (loss_is_finite and self.scaler.is_enabled()):
            return finite
        # An overflow under fp16 is how the scaler finds its scale, unless no scale is small enough.
        return self.scaler.get_scale() >= _LEAST_LOSS_SCALE

    def _report_skip(self, batches: list[Batch], losses: list[Tensor]) -> None:
        faulty = [b for b, loss in zip(batches, losses, strict=True) if not loss.isfinite()]
        shared = distributed.gather([[i for b in c for i in b.indices] for c in (faulty, batches)])
        indices = [i for bad, _ in shared for i in bad] or [i for _, all_ in shared for i in all_]
        names = ", ".join(self._train.clips.id(int(index)) for index in dict.fromkeys(indices))
        self.progress.skip(f"update {self.progress.updates + 1} skipped, not finite: {names}")
        logger.warning("%s", self.progress.skipped[-1])
        if self.progress.skipped_in_a_row >= _MOST_SKIPS_IN_A_ROW:
            self._write_log()
            raise Diverged(
                f"The loss or its gradient was not finite in {_MOST_SKIPS_IN_A_ROW} updates in a "
                f"row, up to update {self.progress.updates + 1}. Lower the learning rate, or try "
                "--precision fp32."
            )

    def _since_saving(self) -> float:
        return time.monotonic() - self._saved_at

    def _save_checkpoint(self, score: float | None = None) -> None:
        self.progress.scaler = self.scaler.state_dict()
        name = f"update-{self.progress.updates:08d}-epochs-{len(self.progress.history):05d}"
        self.checkpoints.save(name, score)
        self._saved_at = time.monotonic()

    def _stop(self) -> None:
        self._save_checkpoint()
        raise Interrupted(
            f"Stopped by SIGTERM after update {self.progress.updates}, with a checkpoint. "
            "The same command carries on."
        )

    def _write_log(self) -> None:
        distributed.on_main(lambda: self.progress.write_log(self.folder))

    def _read(self, examples: Examples, indices: np.ndarray, update: int, place: int) -> Batch:
        """Read, crop and augment clips. Chance depends on the seed, update and place alone."""
        rng = np.random.default_rng([self.seed, update + 1, place])
        waves = [examples.clips.read(int(index)) for index in indices]
        for row, (index, wave) in enumerate(zip(indices, waves, strict=True)):
            if self.max_samples and len(wave) > self.max_samples:
                crop = np.random.default_rng([self.seed, update + 1, index, 1])
                start = crop.integers(len(wave) - self.max_samples + 1)
                waves[row] = wave[start : start + self.max_samples]
        if self.augment is not None and update >= 0:
            waves = self.augment(waves, rng, examples.clips.speakers[indices])
        samples = [len(wave) for wave in waves]
        targets, weight = self.label(examples, indices, samples, update)
        return Batch(indices, pad(waves), samples, targets, weight, int(rng.integers(1 << 62)))

    def _read_update(self, update: int, indices: np.ndarray) -> list[Batch]:
        lengths = self.samples_computed(self._train.clips.lengths[indices])
        processes = distributed.world_size()
        parts = split_update(indices, lengths, processes, self.compute.device_batch_seconds)
        batches = []
        for place in range(distributed.rank(), len(parts), processes):
            filler = len(parts[place]) == 0
            batch = self._read(self._train, indices[:1] if filler else parts[place], update, place)
            batches.append(dataclasses.replace(batch, filler=filler))
        return batches

    def _train_loader(self) -> DataLoader:
        def remaining() -> int:
            return self.plan.epoch_ends[len(self.progress.history)] - self.progress.updates

        def jobs() -> Iterator[Callable[[], Any]]:
            start = self.progress.updates
            batches = itertools.islice(self.plan.batches(start), remaining())
            return (partial(self._read_update, *numbered) for numbered in enumerate(batches, start))

        return prefetching_loader(jobs, remaining, self.compute.num_workers)

    def _eval_loader(self, examples: Examples) -> DataLoader:
        self._evaluating = examples
        lengths = self.samples_computed(np.asarray(examples.clips.lengths))
        seconds = self.compute.device_batch_seconds or _EVAL_BATCH_SECONDS
        order = np.argsort(-lengths, kind="stable")
        batches = fill_batches(order, lengths, seconds, self.compute.eval_batch_size)
        own = batches[distributed.rank() :: distributed.world_size()]

        def jobs() -> Iterator[Callable[[], Any]]:
            wanted = itertools.takewhile(lambda _: not self._sigterm.is_set(), own)
            return (partial(self._read, examples, indices, -1, 0) for indices in wanted)

        return prefetching_loader(jobs, lambda: len(own), self.compute.num_workers)
