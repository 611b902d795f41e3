"""Makes the files in `stored`. They stand for what users already have, so they are made once and never renewed.

Run it in an empty folder, with the released checkout first on the path:

    PYTHONPATH=RELEASED python THIS_CHECKOUT/tests/released/store.py
"""

import json
import pickle
import runpy
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import yaml
from pyspark.ml import PipelineModel

import msdcore
from msdcore.pipeline.cli import main
from msdcore.pipeline.session import start_spark
from msdcore.spark import Columns, Diversifier


def load_examples():
    """By path, since the released checkout has a `tests` package of its own. Pickles name it as the tests do."""
    name = "tests.released.examples"
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(runpy.run_path(str(Path(__file__).with_name("examples.py")), run_name=name))
    return module


def store_inputs():
    random = np.random.default_rng(0)
    ids = [f"{item:03}" for item in range(12)]
    features = random.normal(size=(12, 4)).round(2).tolist()
    catalog = pd.DataFrame({"item_id": ids, "brand": ["Müller", "Acme", "Zed"] * 4, "features": features})
    scores = pd.DataFrame({"query_id": np.repeat(range(6), 12), "item_id": ids * 6, "score": random.random(72)})
    Path("inputs").mkdir()
    catalog.to_parquet("inputs/catalog.parquet")
    scores.round(4).to_parquet("inputs/candidates.parquet")


def store_table(name, *arguments):
    kind, layout, *_ = name.split("-")
    config = Path("configs", f"{name}.yaml")
    settings = {
        "candidates": "inputs/candidates.parquet",
        "catalog": "inputs/catalog.parquet",
        "policy": {"k": 3, "rules": [{"cap": {"by": "brand", "at_most": 2}}]},
        "output": {"path": f"{kind}/{name}", "format": kind, "layout": layout},
    }
    config.write_text(yaml.safe_dump(settings))
    with suppress(SystemExit):
        main(["run", str(config), *arguments])


def store_pickles(examples):
    used = examples.policies()
    for policy in used.values():
        assert policy.terms and policy.rule_columns is not None  # cached properties are pickled too
    stored = {"fresh": examples.policies(), "used": used, "columns": examples.columns()}
    Path("objects.pickle").write_bytes(pickle.dumps(stored, protocol=4))
    as_dicts = {name: msdcore.policy_to_dict(policy) for name, policy in used.items() if name != "oracle"}
    Path("policies.json").write_text(json.dumps(as_dicts, indent=1) + "\n")


def store_pipeline(spark, examples):
    catalog = spark.read.parquet("inputs/catalog.parquet")
    exclude = spark.read.parquet("inputs/candidates.parquet").where("item_id = '000'").select("query_id", "item_id")
    stage = Diversifier(examples.policies()["capped"], catalog, columns=Columns(), exclude=exclude)
    PipelineModel([stage]).save("pipeline")


if __name__ == "__main__":
    examples = load_examples()
    shutil.copytree(Path(msdcore.__file__).parents[1] / "conf", "configs", ignore=shutil.ignore_patterns("clusters"))
    Path("interface.json").write_text(json.dumps(examples.interface(), separators=(",", ":")) + "\n")
    store_pickles(examples)
    store_inputs()
    spark = start_spark(master="local[1]", delta=True)
    for table in examples.TABLES:
        store_table(table, "--run-date", examples.STORED_NIGHT)
    for table in examples.UNDATED_TABLES:
        store_table(table)
    store_pipeline(spark, examples)
    spark.stop()
    for checksum in Path().rglob(".*.crc"):
        checksum.unlink()
