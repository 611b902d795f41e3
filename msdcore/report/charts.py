"""The report's pictures, as SVG in data addresses. No text of the user's reaches them."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

_INK, _MUTED, _LINE, _ACCENT, _MARK = "#1c2430", "#5b6675", "#e1e5eb", "#1f62c9", "#d9480f"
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


@rc_context(_STYLE)
def trade_off_chart(curve: pd.DataFrame, run: pd.Series, figure: str, label: str) -> str:
    """One figure against relevance kept. `run` holds the published lists' figures, as the headline gives them."""
    axes = _axes(height=3.3)
    floors, plain = curve.dropna(subset="keep"), curve[curve["keep"].isna() & curve["exp_param"].isna()]
    lowest = min(floors["relevance_kept"].min(), run["relevance_kept"]) - 0.02
    # Points past the edge are cut to it, so that they do not stretch the other axis.
    kept = plain["relevance_kept"].clip(lower=lowest)
    values = np.interp(-kept, -plain["relevance_kept"].cummin(), plain[figure])
    axes.plot(kept, values, "--", color=_MUTED, linewidth=1.5, label="plain sum of distances")
    axes.plot(floors["relevance_kept"], floors[figure], ".-", color=_ACCENT, linewidth=2, label="keep")
    for point in floors.drop_duplicates("relevance_kept").to_dict("records"):
        place = point["relevance_kept"], point[figure]
        axes.annotate(f"{point['keep']:g}", place, (3, -12), textcoords="offset points", color=_ACCENT, size=8)
    axes.plot(run["relevance_kept"], run[figure], "o", color=_MARK, markersize=8, label="this run")
    axes.set_xlim(max(curve["relevance_kept"].max(), run["relevance_kept"]) + 0.015, lowest)
    axes.margins(y=0.12)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("Relevance kept")
    axes.set_title(label, loc="left", fontsize=11, fontweight="bold")
    axes.grid()
    axes.figure.legend(loc="outside lower center", ncols=3, columnspacing=1.5, handlelength=1.6)
    return _address(axes)


@rc_context(_STYLE)
def band_chart(bands: Mapping[str, int], title: str | None = None) -> str:
    axes = _axes(height=2.4 if title is None else 3.0)
    if title is not None:
        axes.figure.suptitle(title, x=0.02, ha="left", fontsize=11, fontweight="bold")
    bars = axes.barh(list(bands), list(bands.values()), color=_ACCENT, height=0.65)
    axes.bar_label(bars, [f"{lists:,}" for lists in bands.values()], padding=4)
    axes.set_xlim(0, 1.2 * max(1, *bands.values()))
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.xaxis.set_visible(False)
    axes.spines["bottom"].set_visible(False)
    return _address(axes)


@rc_context(_STYLE)
def exposure_chart(before: tuple[np.ndarray, np.ndarray], after: tuple[np.ndarray, np.ndarray]) -> str:
    axes = _axes(height=3.0)
    axes.plot(*before, "--", color=_MUTED, linewidth=1.5, label="without the limits")
    axes.plot(*after, color=_ACCENT, linewidth=2, label="published")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylim(bottom=0)
    axes.set_xlabel("Items, the most shown first")
    axes.set_title("Lists that hold each item", loc="left", fontsize=11, fontweight="bold")
    axes.grid()
    axes.legend()
    return _address(axes)


def _axes(height: float) -> Axes:
    # Narrow, so that the text can still be read when a phone shrinks the picture.
    return Figure(figsize=(5, height), layout="constrained").subplots()


def _address(axes: Axes) -> str:
    picture = io.BytesIO()
    axes.figure.savefig(picture, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
