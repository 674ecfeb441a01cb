"""The arithmetic of quotas: whole numbers that add up exactly and respect every limit."""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np


def apportion(total: int, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Share out ``total`` by weight; what one cannot take within its limit goes to the others."""
    if total >= limits.sum():
        return limits.copy()
    order = np.argsort(limits / weights, kind="stable")
    taken = np.cumsum(limits[order]) - limits[order]
    levels = (total - taken) / np.cumsum(weights[order][::-1])[::-1]
    level = levels[np.argmax(levels * weights[order] <= limits[order])]
    exact = np.minimum(limits, level * weights).round(9)
    counts = exact.astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts


class Quotas:
    """Shares for the groups of each attribute. A cell is one group of every attribute.

    The shares hold for each attribute on its own. Equal cells would be simpler, but the rarest
    one (say, senior women with an accent) would then limit the whole set.
    """

    def __init__(self, shares: Mapping[str, Mapping[str, Fraction]]) -> None:
        cells = list(itertools.product(*shares.values()))
        self._shares = [share for groups in shares.values() for share in groups.values()]
        self._crossed = len(shares) > 1
        self._members = np.array(
            [
                [cell[axis] == group for cell in cells]
                for axis, groups in enumerate(shares.values())
                for group in groups
            ]
        )
        self._products = [
            math.prod(combination, start=Fraction(1))
            for combination in itertools.product(*(groups.values() for groups in shares.values()))
        ]
        self.weights = np.array(self._products, dtype=float)

    def largest(self, capacity: np.ndarray) -> int:
        """The largest size that cells of these capacities can fill."""
        if not self._crossed:
            return min(int(n) // share for n, share in zip(capacity, self._products, strict=True))
        from scipy.optimize import linprog

        balance = self._members - np.array(self._shares, dtype=float)[:, None]
        best = linprog(
            -np.ones(len(capacity)),
            A_eq=balance,
            b_eq=np.zeros(len(balance)),
            bounds=[(0, n) for n in capacity],
        )
        sizes = range(int(-best.fun + 1e-6), 0, -1)
        return next((size for size in sizes if self.fill(size, capacity) is not None), 0)

    def fill(self, size: int, capacity: np.ndarray) -> np.ndarray | None:
        """Clips for each cell, with every group within one clip of its share; None if none fit."""
        if not self._crossed:
            fits = size <= self.largest(capacity)
            return apportion(size, self.weights, capacity) if fits else None
        from scipy.optimize import Bounds, LinearConstraint, milp

        # Unknowns: each cell's count, then its distance from the count that independent
        # attributes would give it. The sum of the distances is least.
        cells = len(capacity)
        same, ideal = np.eye(cells), size * self.weights
        counted = np.r_[np.ones(cells), np.zeros(cells)]
        result = milp(
            1 - counted,
            integrality=counted,
            bounds=Bounds(0, np.r_[capacity, np.full(cells, np.inf)]),
            constraints=[
                LinearConstraint(counted, size, size),
                LinearConstraint(
                    np.hstack([self._members, np.zeros(self._members.shape)]),
                    [math.floor(size * share) for share in self._shares],
                    [math.ceil(size * share) for share in self._shares],
                ),
                LinearConstraint(np.hstack([same, -same]), ub=ideal),
                LinearConstraint(np.hstack([same, same]), lb=ideal),
            ],
        )
        return result.x[:cells].round().astype(int) if result.success else None
