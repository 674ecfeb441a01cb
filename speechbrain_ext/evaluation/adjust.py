"""WER ratios with other attributes held equal, by Poisson regression with speakers as clusters.

The fit is a dozen lines here because importing statsmodels takes longer than the whole scoring.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from speechbrain_ext.evaluation.statistics import SPEAKERS_FOR_TEST


def _fit(design: np.ndarray, errors: np.ndarray, words: np.ndarray) -> np.ndarray | None:
    """Coefficients of log(errors / words), by reweighted least squares; None if they drift."""
    expected = (errors + words * errors.sum() / words.sum()) / 2
    for _ in range(40):
        weighted = design.T * expected
        target = np.log(expected / words) + errors / expected - 1
        beta = np.linalg.lstsq(weighted @ design, weighted @ target, rcond=1e-12)[0]
        previous, expected = expected, words * np.exp(np.clip(design @ beta, -30, 30))
        if np.abs(expected - previous).max() < 1e-5:
            return beta
    return None


def _indicators(cells: pd.DataFrame, name: str) -> np.ndarray:
    """One column a label of a covariate; labels that few speakers have share one."""
    common = cells.groupby(name)["speaker"].transform("nunique") >= SPEAKERS_FOR_TEST
    codes = pd.factorize(cells[name].where(common), use_na_sentinel=False)[0]
    return np.eye(codes.max() + 1)[codes]


def adjusted_ratios(
    cells: pd.DataFrame, attribute: str, reference: str, others: Sequence[str]
) -> dict[str, tuple[float, float, float]]:
    """Each group's WER ratio to ``reference`` with ``others`` held equal, and its 95% interval.

    ``cells`` has ``speaker``, the attributes, ``errors`` and ``words``. A group is left out if it
    has too few speakers or no errors, or if the other attributes give it away.
    """
    cells = cells.groupby(["speaker", attribute, *others], as_index=False)[
        ["errors", "words"]
    ].sum()
    totals = cells.groupby(attribute).agg(
        speakers=("speaker", "nunique"), errors=("errors", "sum"), words=("words", "sum")
    )
    usable = totals.index[(totals["speakers"] >= SPEAKERS_FOR_TEST) & (totals > 0).all(axis=1)]
    if reference not in usable or len(usable) < 2:
        return {}
    cells = cells[cells[attribute].isin(usable)]
    groups = [group for group in usable if group != reference]
    design = np.column_stack(
        [
            *((cells[attribute] == group).to_numpy(float) for group in groups),
            np.ones(len(cells)),
            *(_indicators(cells, name) for name in others),
        ]
    )
    # Insertions against an empty reference count, as they do in the plain ratio.
    errors, words = cells["errors"].to_numpy(float), cells["words"].to_numpy(float).clip(1e-6)
    if (beta := _fit(design, errors, words)) is None:
        return {}
    expected = words * np.exp(design @ beta)
    information = (design.T * expected) @ design
    inverse = np.linalg.pinv(information, rcond=1e-10, hermitian=True)
    estimable = np.abs(np.diag(inverse @ information) - 1) < 1e-4
    # Dividing by 1 - leverage makes the sandwich estimator approximate the speaker jackknife.
    pull = design @ inverse
    leverage = np.minimum(expected * (pull * design).sum(axis=1), 0.99)
    scores = pull[:, : len(groups)] * ((errors - expected) / (1 - leverage))[:, None]
    by_speaker = pd.DataFrame(scores).groupby(cells["speaker"].to_numpy()).sum().to_numpy()
    variance = np.maximum((by_speaker**2).sum(axis=0), np.diag(inverse)[: len(groups)])
    ratios = {}
    for i in np.flatnonzero(estimable[: len(groups)]):
        freedom = totals["speakers"][[groups[i], reference]].min() - 1
        reach = min(stdtrit(freedom, 0.975) * np.sqrt(variance[i]), 50)
        ratios[groups[i]] = tuple(np.exp(beta[i] + np.array([0, -reach, reach])))
    return ratios
