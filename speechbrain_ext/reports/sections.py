"""What a page can show. All strings are plain text: they are escaped when the page is written."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Text:
    """Paragraphs, separated by blank lines."""

    title: str
    text: str


@dataclass(frozen=True)
class Table:
    """A table that sorts by any column. The index is not shown."""

    title: str
    frame: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Curves:
    """One line for each column in ``ys`` against the column ``x``; missing values are skipped."""

    title: str
    frame: pd.DataFrame
    x: str
    ys: Sequence[str]
    caption: str = ""
    log_x: bool = False


@dataclass(frozen=True)
class Bars:
    """For each row, named by the column ``label``, one bar for each column in ``values``."""

    title: str
    frame: pd.DataFrame
    label: str
    values: Sequence[str]
    caption: str = ""


@dataclass(frozen=True)
class Heatmap:
    """A numeric frame as shaded cells, labelled by its index and its columns."""

    title: str
    frame: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Intervals:
    """A point and an interval for each row of ``panel, label, value, low, high, detail``.

    Rows are grouped under their ``panel``. A dashed line is drawn at ``mark``.
    """

    title: str
    frame: pd.DataFrame
    axis: str
    mark: float
    caption: str = ""


Section = Text | Table | Curves | Bars | Heatmap | Intervals
