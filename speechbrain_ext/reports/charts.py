"""Charts as inline SVG. Importing matplotlib alone would take as long as the scoring."""

import math
from collections.abc import Callable, Sequence
from html import escape

import numpy as np
import pandas as pd

from speechbrain_ext.reports.sections import Bars, Curves, Heatmap, Intervals

_WIDTH = 920
_COLOURS = ("#2563eb", "#ea580c", "#059669", "#9333ea", "#db2777", "#0891b2", "#a16207", "#64748b")


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _floats(column: pd.Series) -> np.ndarray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _ticks(values: np.ndarray) -> list[float]:
    """About six round numbers that span the values."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        high = low + (abs(low) or 1)
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * m for m in (1, 2, 5, 10, 20) if power * m * 7 >= high - low)
    return [i * step for i in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]


def _scale(ticks: Sequence[float], start: float, end: float) -> Callable[[float], float]:
    return lambda v: round(start + (v - ticks[0]) / (ticks[-1] - ticks[0]) * (end - start), 1)


def _text(x: float, y: float, text: object, style: str = "", limit: int = 60) -> str:
    text = str(text)
    if len(text) > limit:
        body = f"{escape(text[: limit - 1])}…<title>{escape(text)}</title>"
    else:
        body = escape(text)
    return f'<text x="{x}" y="{y}" class="{style}">{body}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" class="{style}"/>'


def _grid(ticks: Sequence[float], x: Callable[[float], float], bottom: float) -> list[str]:
    return [
        _line(x(tick), 4, x(tick), bottom, "grid")
        + _text(x(tick), bottom + 14, f"{tick:,.10g}", "middle muted")
        for tick in ticks
    ]


def _svg(title: str, parts: Sequence[str], height: float, series: Sequence[str] = ()) -> str:
    legend = "".join(
        f'<span><i style="background:{_colour(i)}"></i>{escape(str(name))}</span>'
        for i, name in enumerate(series)
    )
    return (
        f'<div class="legend">{legend}</div><div class="chart"><svg viewBox="0 0 {_WIDTH} {height}"'
        f' role="img" aria-label="{escape(title)}">{"".join(parts)}</svg></div>'
    )


def curves(section: Curves) -> str:
    """Lines against a linear or logarithmic axis."""
    raw = _floats(section.frame[section.x])
    xs = np.log10(np.where(raw > 0, raw, np.nan)) if section.log_x else raw
    series = [_floats(section.frame[name]) for name in section.ys]
    x_ticks, y_ticks = _ticks(xs), _ticks(np.concatenate([[], *series]))
    if section.log_x:
        x_ticks = list(range(math.floor(x_ticks[0]), math.ceil(x_ticks[-1]) + 1))
    x, y = _scale(x_ticks, 64, _WIDTH - 30), _scale(y_ticks, 260, 12)
    parts = [_text(_WIDTH / 2, 300, section.x, "middle muted")]
    for tick in y_ticks:
        parts.append(_line(64, y(tick), _WIDTH - 30, y(tick), "grid"))
        parts.append(_text(56, y(tick), f"{tick:,.10g}", "end muted"))
    for tick in x_ticks:
        label = 10.0**tick if section.log_x else tick
        parts.append(_text(x(tick), 278, f"{label:,.10g}", "middle muted"))
    for index, ys in enumerate(series):
        known = [i for i in np.argsort(xs, kind="stable") if np.isfinite(xs[i] + ys[i])]
        points = " ".join(f"{x(xs[i])},{y(ys[i])}" for i in known)
        parts.append(f'<polyline points="{points}" stroke="{_colour(index)}"/>')
        parts.extend(
            f'<circle cx="{x(xs[i])}" cy="{y(ys[i])}" r="3.5" fill="{_colour(index)}">'
            f"<title>{_number(raw[i])}: {_number(ys[i])}</title></circle>"
            for i in (known if len(known) <= 60 else ())
        )
    return _svg(section.title, parts, 312, section.ys)


def bars(section: Bars) -> str:
    """Horizontal bars, grouped by row."""
    series = [_floats(section.frame[name]) for name in section.values]
    ticks = _ticks(np.concatenate([[0], *series]))
    labels = [str(label) for label in section.frame[section.label]]
    x = _scale(ticks, 24 + 7 * min(max(map(len, labels), default=0), 36), _WIDTH - 60)
    step = 13 * len(series) + 9
    bottom = step * len(labels) + 6
    parts = _grid(ticks, x, bottom)
    for row, label in enumerate(labels):
        parts.append(_text(x(ticks[0]) - 10, row * step + step / 2 + 3, label, "end", 36))
        for index, values in enumerate(series):
            if np.isfinite(value := values[row]):
                top, (left, right) = 8 + row * step + 13 * index, sorted((x(0), x(value)))
                parts.append(
                    f'<rect x="{left}" y="{top}" width="{right - left:.1f}" height="11" rx="2" '
                    f'fill="{_colour(index)}"/>'
                    + _text(right + 5, top + 6, _number(value), "muted small")
                )
    return _svg(section.title, parts, bottom + 26, section.values)


def intervals(section: Intervals) -> str:
    """A forest plot. A very wide interval runs off the axis and ends in an arrow."""
    frame = section.frame
    points = np.append(_floats(frame["value"]), [0, section.mark])
    reach = np.nanmax(np.abs(points)) * 1.6 or np.inf
    ends = np.concatenate([_floats(frame["low"]), _floats(frame["high"])])
    ticks = _ticks(np.concatenate([points, np.clip(ends, -reach, reach)]))
    x = _scale(ticks, 230, _WIDTH - 290)
    parts, y = [], -10
    for index, (panel, rows) in enumerate(frame.groupby("panel", sort=False)):
        y += 30
        parts.append(_text(0, y, panel, "strong", 32))
        for row in rows.itertuples():
            y += 24
            colour = "#94a3b8" if row.label == "unknown" else _colour(index)
            parts.append(_text(14, y, row.label, limit=30))
            parts.append(_text(_WIDTH, y, row.detail, "end muted small"))
            if pd.isna(row.value):
                continue
            figures = f"{row.value:.1f}"
            if bounded := pd.notna(row.low):
                left, right = x(max(row.low, ticks[0])), x(min(row.high, ticks[-1]))
                arrows = f"M{left + 6} {y - 5}l-6 5l6 5" if row.low < ticks[0] else ""
                arrows += f"M{right - 6} {y - 5}l6 5l-6 5" if row.high > ticks[-1] else ""
                parts.append(f'<path d="M{left} {y}H{right}{arrows}" stroke="{colour}"/>')
                figures += f" ({row.low:.1f} to {row.high:.1f})"
            parts.append(
                f'<circle cx="{x(row.value)}" cy="{y}" r="5" stroke="{colour}" stroke-width="2" '
                f'fill="{colour if bounded else "none"}"/>' + _text(_WIDTH - 274, y, figures)
            )
    frame_parts = [
        *_grid(ticks, x, y + 16),
        _line(x(section.mark), 4, x(section.mark), y + 16, "mark"),
        _text((_WIDTH - 60) / 2, y + 50, section.axis, "middle muted"),
    ]
    return _svg(section.title, frame_parts + parts, y + 62)


def heatmap(section: Heatmap) -> str:
    """Shaded cells: blue above zero, orange below. Shade goes with the square root of size."""
    frame = section.frame
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    values = np.where(np.isfinite(values), values, 0)
    largest = np.abs(values).max(initial=0)
    left = 20 + 7 * min(max((len(str(name)) for name in frame.index), default=0), 24)
    width = round(min((_WIDTH - left) / max(values.shape[1], 1), 90), 2)
    longest = min(max((len(str(name)) for name in frame.columns), default=0), 12)
    every = math.ceil((7 * longest + 4) / width) if longest > 3 else math.ceil(12 / width)
    parts = [
        _text(round(left + (j + 0.5) * width, 1), 10, frame.columns[j], "middle muted small", 12)
        for j in range(0, values.shape[1], every)
    ]
    for i, name in enumerate(frame.index):
        top = 22 + 19 * i
        parts.append(_text(left - 8, top + 9, name, "end muted small", 24))
        for j in np.flatnonzero(values[i]):
            value, x = values[i, j], round(left + j * width, 1)
            shade = 0.06 + 0.94 * math.sqrt(abs(value) / largest)
            tip = escape(f"{name} → {frame.columns[j]}: {_number(value)}")
            parts.append(
                f'<rect x="{x}" y="{top}" width="{width * 0.96:.2f}" height="18" opacity='
                f'"{shade:.2f}" fill="{_colour(int(value < 0))}"><title>{tip}</title></rect>'
            )
            if 6 * len(_number(value)) + 2 <= width:
                style = "middle tiny light" if shade > 0.6 else "middle tiny"
                parts.append(_text(x + width / 2, top + 10, _number(value), style))
    return _svg(section.title, parts, 26 + 19 * len(frame))
