from itertools import islice

import numpy as np
import pytest
from speechbrain.nnet.schedulers import NewBobScheduler

from speechbrain_ext.brains import schedules
from speechbrain_ext.brains.plan import Batching, split_update


@pytest.fixture(params=range(12))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def lengths(rng):
    return rng.integers(400, 200_000, rng.choice([1, 2, 7, 120]))


def test_each_epoch_has_every_clip_once_within_both_caps(lengths, rng):
    seconds, max_clips = rng.uniform(1, 60), rng.integers(1, 20)
    plan = Batching(seconds, max_clips, epochs=2).plan(lengths, seed=1)
    batches = list(islice(plan.batches(0), plan.updates))
    for epoch in (batches[: plan.epoch_ends[0]], batches[plan.epoch_ends[0] :]):
        assert sorted(np.concatenate(epoch)) == list(range(len(lengths)))
    for batch in batches:
        assert len(batch) <= max_clips
        assert len(batch) == 1 or lengths[batch].sum() <= seconds * 16000


def test_a_plan_started_late_goes_on_as_an_unbroken_one(lengths, rng):
    start = int(rng.integers(90))
    unbroken = islice(Batching(20, updates=99).plan(lengths, 3).batches(0), start, 99)
    resumed = islice(Batching(20, updates=99).plan(lengths, 3).batches(start), 99 - start)
    assert list(map(list, resumed)) == list(map(list, unbroken))


def test_processes_get_equal_numbers_of_passes_that_fit(lengths, rng):
    processes, seconds = int(rng.integers(1, 6)), [None, 1, 15, 40][rng.integers(4)]
    parts = split_update(np.arange(len(lengths)), lengths, processes, seconds)
    assert len(parts) % processes == 0
    assert sorted(np.concatenate(parts)) == list(range(len(lengths)))
    limit = max((seconds or np.inf) * 16000, lengths.max())
    assert all(lengths[part].sum() <= limit for part in parts)


@pytest.mark.parametrize(
    ("schedule", "points"),
    [
        # The data-quality paper: 5e-7, 5e-5, 2.5e-6 for fine-tuning, and its two pre-trainings.
        (schedules.TriStage(), {0: 0.01, 100: 1, 500: 1, 750: 0.05**0.5, 1000: 0.05}),
        (schedules.Triangular(250), {0: 0.01, 125: 0.505, 250: 1, 500: 0.01, 750: 1}),
        (schedules.TwoStageCosine(), {0: 0.001, 100: 1, 550: 0.505, 1000: 0.01}),
        (schedules.Linear(0.25), {124: 0.5, 250: 1, 625: 0.5, 1000: 0}),
    ],
)
def test_schedules(schedule, points):
    assert {step: schedule(step, 1000, []) for step in points} == pytest.approx(points)


def test_annealing_is_speechbrains():
    losses = [3.0, 2.0, 2.1, 2.099, 1.5]
    theirs = NewBobScheduler(1.0, annealing_factor=0.8)
    expected = [theirs(loss)[1] for loss in losses]
    assert [schedules.NewBob(0.8)(0, 1, losses[: n + 1]) for n in range(5)] == expected
    assert expected[-1] == pytest.approx(0.64)


def test_minutes_of_audio_leave_no_tiny_batch(rng):
    lengths = rng.integers(160_000, 250_000, 48)
    for batch in islice(Batching(200, updates=40).plan(lengths, 1).batches(0), 40):
        assert 184 < lengths[batch].sum() / 16000 <= 200
        assert len(set(batch)) == len(batch)
