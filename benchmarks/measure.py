"""Times contenders in turn, so that a busy machine slows them alike."""

import ctypes
import re
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import torch

from speechbrain_ext.models.linear import linear

Step = Callable[[], object]


@dataclass(frozen=True)
class Cost:
    """A step's median time, the memory it adds at its peak, and what it keeps for backward."""

    seconds: float
    peak_mb: float
    activation_mb: float


def seconds(step: Step, device: str) -> float:
    """One call's wall time."""
    synchronise = torch.cuda.synchronize if device.startswith("cuda") else lambda: None
    synchronise()
    start = time.perf_counter()
    step()
    synchronise()
    return time.perf_counter() - start


def _resident_mb(field: str) -> float:
    found = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) / 1024 if found else float("nan")


def _peak_mb(step: Step, device: str) -> float:
    if device.startswith("cuda"):
        torch.cuda.reset_peak_memory_stats()
        before = torch.cuda.memory_allocated()
        step()
        return (torch.cuda.max_memory_allocated() - before) / 2**20
    if sys.platform != "linux":
        return float("nan")
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    resident = _resident_mb("VmRSS")
    step()
    return _resident_mb("VmHWM") - resident


def _activation_mb(step: Step) -> float:
    kept: dict[int, int] = {}

    def note(tensor: torch.Tensor) -> torch.Tensor:
        owner = tensor if tensor._base is None else tensor._base
        if not isinstance(owner, torch.nn.Parameter):
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor.detach()

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        step()
    return sum(kept.values()) / 2**20


def race(steps: Mapping[str, Step], rounds: int, device: str) -> dict[str, Cost]:
    """Each step's cost. The calls that measure memory also serve to warm up."""
    activations = {name: _activation_mb(step) for name, step in steps.items()}
    peaks = {name: _peak_mb(step, device) for name, step in steps.items()}
    times = [{name: seconds(step, device) for name, step in steps.items()} for _ in range(rounds)]
    return {
        name: Cost(statistics.median(row[name] for row in times), peaks[name], activations[name])
        for name in steps
    }


def matrix_product_rate(device: str) -> float:
    """The best rate, in FLOP/s, of a large single-precision product, by either library."""
    size = 8192 if device.startswith("cuda") else 2048
    left, right, out = (torch.randn(size, size, device=device) for _ in range(3))
    products = (lambda: torch.mm(left, right, out=out), lambda: linear(left, right, None))
    best = min(seconds(product, device) for product in products * 6)
    return 2 * size**3 / best
