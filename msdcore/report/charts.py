"""The report's pictures, as SVG in data addresses. No text of the user's reaches them."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from msdcore.tuning.verdict import Tuning

_INK, _MUTED, _LINE, _ACCENT, _TUNED = "#1c2430", "#5b6675", "#e1e5eb", "#1f62c9", "#d9480f"
_STYLE: Any = {
    "font.size": 10,
    "text.color": _INK,
    "axes.labelcolor": _MUTED,
    "axes.edgecolor": _LINE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": _LINE,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "svg.hashsalt": "msdcore",  # the same figures give the same page
}
_LOWEST_SHOWN = 0.7


@rc_context(_STYLE)
def trade_off_chart(tuning: Tuning, current: pd.Series, figure: str, label: str) -> str:
    """One figure of the curve against relevance kept. `current` holds the figures of the policy in use."""
    axes = _axes(height=3.7)
    curve = tuning.curve
    lowest = min(_LOWEST_SHOWN, current["relevance_kept"] - 0.03, tuning.relevance_kept - 0.03)
    params = curve["exp_param"].dropna().unique()
    for place, param in enumerate([None, *params]):
        line = curve[curve["exp_param"].isna() if param is None else curve["exp_param"] == param]
        # Points past the edge are cut to it, so that they do not stretch the other axis.
        kept = line["relevance_kept"].clip(lower=lowest)
        values = np.interp(-kept, -line["relevance_kept"].cummin(), line[figure])
        color = _MUTED if param is None else colormaps["Blues"](0.3 + 0.7 * place / len(params))
        name, dashes = ("no exp", "--") if param is None else (f"exp {param:g}", "-")
        axes.plot(kept, values, dashes, color=color, linewidth=1.5, label=name)
    axes.plot(current["relevance_kept"], current[figure], "o", color=_INK, markersize=7, label="this run")
    axes.plot(tuning.relevance_kept, getattr(tuning, figure), "*", color=_TUNED, markersize=12, label="tuned")
    axes.set_xlim(max(curve["relevance_kept"].max(), 1) + 0.01, max(lowest, curve["relevance_kept"].min() - 0.01))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("Relevance kept")
    axes.set_title(label, loc="left", fontsize=11, fontweight="bold")
    axes.grid()
    axes.figure.legend(loc="outside lower center", ncols=5, columnspacing=1, handlelength=1.6)
    return _address(axes)


@rc_context(_STYLE)
def gap_chart(bands: Mapping[str, int]) -> str:
    axes = _axes(height=2.4)
    bars = axes.barh(list(bands), list(bands.values()), color=_ACCENT, height=0.65)
    axes.bar_label(bars, [f"{lists:,}" for lists in bands.values()], padding=4)
    axes.set_xlim(0, 1.2 * max(1, *bands.values()))
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.xaxis.set_visible(False)
    axes.spines["bottom"].set_visible(False)
    return _address(axes)


def _axes(height: float) -> Axes:
    # Narrow, so that the text can still be read when a phone shrinks the picture.
    return Figure(figsize=(5, height), layout="constrained").subplots()


def _address(axes: Axes) -> str:
    picture = io.BytesIO()
    axes.figure.savefig(picture, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
