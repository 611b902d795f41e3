"""The report as one HTML page that needs no network and runs no script."""

from itertools import pairwise

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from msdcore.report.charts import band_chart, exposure_chart, trade_off_chart
from msdcore.report.content import Report, TradeOff
from msdcore.report.labels import LABELS, show
from msdcore.spark.evaluation import OURS, TOP_K

_HEADLINE = ("relevance_kept", "mean_distance", "min_distance", "categories", "catalog_coverage", "mean_length")
_CURVES = ("mean_distance", "min_distance")
_KEPT_EDGES = (0.95, 0.9, 0.8, 0.7, 0.5)


def render(report: Report) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"grouped": "{:,}".format, "percent": lambda share, digits: f"{share:.{digits}%}"}
    templates.filters["small_share"] = _small_share
    ours, trade_off = report.figures.loc[OURS].dropna(), report.trade_off
    kept_bands = _kept_bands(trade_off.kept) if trade_off and len(trade_off.kept) else {}
    return templates.get_template("page.html.j2").render(
        report=report,
        ours=ours,
        top=report.figures.loc[TOP_K] if TOP_K in report.figures.index else None,
        headline=[name for name in _HEADLINE if name in ours][: 4 if report.gaps else 5],
        curves=_curves(trade_off, ours) if trade_off else {},
        gap_chart=report.gaps and band_chart(report.gaps.bands),
        kept_bands=kept_bands,
        kept_chart=kept_bands and band_chart(kept_bands),
        labels=LABELS,
        show=show,
        band_chart=band_chart,
        exposure_chart=exposure_chart,
    )


def _small_share(share: float) -> str:
    """With enough digits that what is not nothing does not read as 0."""
    digits = next((digits for digits in (1, 2, 3) if share >= 10.0 ** -(digits + 1)), 3)
    return f"{max(share, 1e-5):.{digits}%}" if share > 0 else "0%"


def _curves(trade_off: TradeOff, ours: pd.Series) -> dict[str, str]:
    run = ours.combine_first(pd.Series(trade_off.current._asdict(), dtype=float))
    return {name: trade_off_chart(trade_off.tuning.curve, run, name, LABELS[name]) for name in _CURVES}


def _kept_bands(kept: pd.Series) -> dict[str, int]:
    between = [f"{low:.0%} to {high:.0%}" for high, low in pairwise(_KEPT_EDGES)]
    names = [f"{_KEPT_EDGES[0]:.0%} or more", *between, f"under {_KEPT_EDGES[-1]:.0%}"]
    bands = np.searchsorted(-np.array(_KEPT_EDGES), -kept.to_numpy() - 1e-9)
    return dict(zip(names, np.bincount(bands, minlength=len(names)).tolist(), strict=True))
