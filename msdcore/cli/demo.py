"""`msd demo`: a generated shop, run through the real job."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from msdcore.errors import ConfigError

_HEADING = "# Written by `msd demo`. The shop, its brands and its shoppers are generated.\n"
_KINDS = {
    "Running": ("trail shoes", "road shoes", "running socks", "running jacket"),
    "Camping": ("tent", "sleeping bag", "camp stove", "lantern"),
    "Cycling": ("helmet", "bike light", "pannier", "cycling gloves"),
    "Coffee": ("grinder", "moka pot", "espresso beans", "travel mug"),
    "Kitchen": ("chef's knife", "frying pan", "chopping board", "kettle"),
    "Audio": ("headphones", "earbuds", "speaker", "turntable"),
}
_BRANDS = ("Alder", "Birch", "Cedar", "Hazel", "Juniper", "Larch", "Maple", "Rowan")
_BRANDS_A_KIND = 5
_EDITIONS = ("Classic", "Pro")
_SHOPPERS, _CANDIDATES, _DIMENSIONS = 200, 150, 24
_POLICY = {
    "k": 8,
    "keep": 0.9,
    "rules": [
        {"cap": {"by": "brand", "at_most": 3}},
        {"cap": {"by": "model", "at_most": 1}},
        {"exposure": {"at_most": "15%"}},
    ],
}


@dataclass(frozen=True)
class Shop:
    config: Path
    catalog: pd.DataFrame
    candidates: pd.DataFrame


def write_shop(folder: Path) -> Shop:
    """Write the data and a config. A folder that holds anything but an earlier demo is left alone."""
    folder = folder.resolve()
    config = folder / "demo.yaml"
    if (
        folder.exists()
        and any(folder.iterdir())
        and not (config.is_file() and _HEADING.encode() in config.read_bytes())
    ):
        raise ConfigError(f"{folder} holds other files; give `msd demo` a new folder with --folder.")
    folder.mkdir(parents=True, exist_ok=True)
    settings = {
        "candidates": str(folder / "generated_candidates.parquet"),
        "catalog": str(folder / "generated_catalog.parquet"),
        "columns": {"query": "shopper_id", "item": "product_id"},
        "policy": _POLICY,
        "output": str(folder / "lists"),
        "evaluation": {"category": "kind"},
    }
    config.write_bytes((_HEADING + yaml.safe_dump(settings, sort_keys=False)).encode())
    random = np.random.default_rng(0)
    catalog = _generate_catalog(random)
    candidates = _generate_candidates(random, catalog)
    catalog.to_parquet(settings["catalog"], index=False)
    candidates.to_parquet(settings["candidates"], index=False)
    return Shop(config, catalog, candidates)


def before_and_after(shop: Shop, shopper: int = 0) -> str:
    lists = pd.read_parquet(shop.config.parent / "lists").set_index("shopper_id")
    chosen = [entry["product_id"] for entry in lists.selection[shopper]]
    scores = shop.candidates[shop.candidates.shopper_id == shopper].set_index("product_id").score
    top = scores.nlargest(len(chosen)).index

    def column(heading: str, products: list[int]) -> list[str]:
        rows = shop.catalog.loc[products]
        names = [f"{scores[product]:.2f}  {title}" for product, title in rows.title.items()]
        variety = f"kinds of product: {rows.kind.nunique()}, brands: {rows.brand.nunique()}"
        return [heading, *names, "", variety, f"mean score: {scores[products].mean():.2f}"]

    sides = column("Before: the top scores", list(top)), column("After: varied, at most 3 a brand", chosen)
    table = [f"  {before:<40}{after}".rstrip() for before, after in zip(*sides, strict=True)]
    standing = "the best" if lists.status[shopper] == "optimal" else f"within {lists.gap[shopper]:.2%} of the best"
    proof = f"Proven: this list is {standing} that obeys the rules and keeps {_POLICY['keep']:.0%} of relevance."
    return "\n".join([f"Shopper {shopper}:", "", *table, "", f"  {proof}"])


def _generate_catalog(random: np.random.Generator) -> pd.DataFrame:
    """Products are near their own kind, and less near the rest of their department and brand."""
    products: list[tuple[object, ...]] = []
    brand_styles = random.normal(size=(len(_BRANDS), _DIMENSIONS))
    for department, kinds in _KINDS.items():
        centre = random.normal(size=_DIMENSIONS)
        for kind in kinds:
            typical = centre + 0.9 * random.normal(size=_DIMENSIONS)
            for maker in np.sort(random.choice(len(_BRANDS), _BRANDS_A_KIND, replace=False)):
                brand, style = _BRANDS[maker], brand_styles[maker]
                for edition in _EDITIONS:
                    vector = typical + 0.7 * style + 0.1 * random.normal(size=_DIMENSIONS)
                    features = (vector / np.linalg.norm(vector)).astype(np.float32)
                    products.append((len(products), f"{brand} {kind} {edition}", department, kind, brand, features))
    catalog = pd.DataFrame(products, columns=["product_id", "title", "department", "kind", "brand", "features"])
    return catalog.assign(model=catalog.brand + " " + catalog.kind)  # its editions share one


def _generate_candidates(random: np.random.Generator, catalog: pd.DataFrame) -> pd.DataFrame:
    """Each shopper likes some departments, kinds and brands, and so likes a product's editions about equally."""
    scores = np.full((_SHOPPERS, len(catalog)), 0.5)
    for column, spread in (("department", 0.04), ("kind", 0.05), ("brand", 0.03), ("product_id", 0.025)):
        codes, values = pd.factorize(catalog[column])
        scores += random.normal(scale=spread, size=(_SHOPPERS, len(values)))[:, codes]
    models, names = pd.factorize(catalog.model)
    scores += random.normal(scale=0.025, size=len(names))[models]  # bestsellers, which everyone likes a little more
    best = np.argsort(-scores, axis=1, kind="stable")[:, :_CANDIDATES]
    return pd.DataFrame(
        {
            "shopper_id": np.repeat(np.arange(_SHOPPERS), _CANDIDATES),
            "product_id": best.ravel(),
            "score": np.take_along_axis(scores, best, axis=1).ravel(),
        }
    )
