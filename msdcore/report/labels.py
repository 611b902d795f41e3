"""What each figure of `evaluate` and `sweep` is called, and how it is shown, on the page and in the terminal."""

import pandas as pd

_COUNT, _SHARE, _NUMBER, _FINE = ",.0f", ".1%", "#.3g", ".4f"
_FIGURES = {
    "diversity": ("Diversity", "g"),
    "mean_gap": ("Mean gap", ".2%"),
    "lists": ("Lists", _COUNT),
    "mean_length": ("Items in a list", ".1f"),
    "relevance": ("Relevance", _NUMBER),
    "relevance_kept": ("Relevance kept", _SHARE),
    "rules_cost": ("Cost of the rules", _SHARE),
    "diversity_cost": ("Cost of diversity", _SHARE),
    "groups": ("Groups tried on", _COUNT),
    "mean_distance": ("Mean distance", _NUMBER),
    "min_distance": ("Smallest distance", _NUMBER),
    "first_four_distance": ("Smallest distance in the first four", _NUMBER),
    "neighbour_distance": ("Distance between neighbours", _NUMBER),
    "twin_share": ("Lists with near-duplicates", _SHARE),
    "categories": ("Categories in a list", ".1f"),
    "category_coverage": ("Category coverage", _SHARE),
    "category_entropy": ("Category entropy (bits)", ".2f"),
    "catalog_coverage": ("Catalog coverage", _SHARE),
    "exposure_gini": ("Gini of exposure", ".3f"),
    "repeat_share": ("Items repeated from the history", _SHARE),
    "previous_overlap": ("Overlap with the previous run", _SHARE),
    "held_out_groups": ("Groups with held-out items", _COUNT),
    "ndcg": ("nDCG", _FINE),
    "ndcg_margin": ("nDCG, 95% margin", _FINE),
    "recall": ("Recall", _FINE),
    "recall_margin": ("Recall, 95% margin", _FINE),
}
LABELS = {name: label for name, (label, _) in _FIGURES.items()}
MISSING = "-"


def show(name: str, value: float) -> str:
    style = _FIGURES[name][1]
    if pd.isna(value):
        return MISSING
    if style == _SHARE and 0 < value < 0.001:
        return "<0.1%"
    return format(value, _COUNT if style == _NUMBER and abs(value) >= 100 else style)


def as_text(figures: pd.DataFrame) -> str:
    """A figure a line and a system a column."""
    cells = {LABELS[name]: [show(name, value) for value in figures[name]] for name in figures.columns}
    return pd.DataFrame.from_dict(cells, orient="index", columns=list(figures.index)).to_string(col_space=8)
