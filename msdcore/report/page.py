"""The report as one HTML page that needs no network and runs no script."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from msdcore.report.charts import gap_chart, trade_off_chart
from msdcore.report.content import Report
from msdcore.report.labels import LABELS, show
from msdcore.spark.evaluation import OURS, TOP_K

_HEADLINE = ("relevance_kept", "mean_distance", "min_distance", "categories", "catalog_coverage", "mean_length")
_CURVES = ("mean_distance", "min_distance")


def render(report: Report) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"grouped": "{:,}".format, "percent": lambda share, digits: f"{share:.{digits}%}"}
    ours, trade_off = report.figures.loc[OURS].dropna(), report.trade_off
    return templates.get_template("page.html.j2").render(
        report=report,
        ours=ours,
        top=report.figures.loc[TOP_K] if TOP_K in report.figures.index else None,
        headline=[name for name in _HEADLINE if name in ours][: 4 if report.gaps else 5],
        curves={name: trade_off_chart(*trade_off, name, LABELS[name]) for name in _CURVES} if trade_off else {},
        gap_chart=report.gaps and gap_chart(report.gaps.bands),
        labels=LABELS,
        show=show,
    )
