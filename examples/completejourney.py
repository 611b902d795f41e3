"""The ten most varied products that keep 95% of each household's relevance: at most two from one manufacturer, two or
more of fresh produce, and $20 in all. No product is offered to more than 30% of the households.

    python examples/completejourney.py FOLDER [OUTPUT]

FOLDER holds transactions_sample.parquet and catalog_priced.parquet of The Complete Journey (84.51°, through Boehmke
and Mortimer's `completejourney`; CC0). OUTPUT gets four Parquet tables: products, candidates, households and lists.
grocery.yaml makes lists night after night from the first three.
"""

import argparse
from pathlib import Path

from pyspark.ml.recommendation import ALS
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore import Budget, Cap, Exposure, Policy, Quota
from msdcore.job.startup.session import start_spark
from msdcore.spark import Columns, allocate, flatten

POLICY = Policy(
    k=10,
    keep=0.95,
    rules=[
        Cap(by="manufacturer_id", at_most=2),
        Quota(by="department", value="PRODUCE", at_least=2),
        Budget(of="unit_price", at_most=20),
        Exposure(at_most="30%"),
    ],
)
COLUMNS = Columns(query="household_id", item="product_id", score="rating")
CANDIDATES, STAPLES = 100, 10


def recommend(purchases: DataFrame, priced: DataFrame) -> tuple[DataFrame, DataFrame]:
    """Each household's scored candidates, and the catalog with ALS factors. ALS needs whole numbers for ids."""
    ids = {name: F.col(name).cast("int") for name in ("household_id", "product_id")}
    counts = purchases.withColumns(ids).groupBy(*ids).agg(F.count("*").alias("rating"))
    als = ALS(rank=16, maxIter=6, implicitPrefs=True, alpha=10, userCol="household_id", itemCol="product_id", seed=0)
    model = als.setNumBlocks(2).fit(counts)
    factors = model.itemFactors.withColumnRenamed("id", "product_id")
    products = priced.withColumn("product_id", ids["product_id"]).join(factors, on="product_id", how="inner")

    best = model.recommendForAllUsers(CANDIDATES).select("household_id", F.inline("recommendations"))
    # A quota can only choose among the candidates, so every household is also offered the best-selling produce.
    staples = products.where(F.col("department") == "PRODUCE").orderBy(F.desc("n_sales"), "product_id").limit(STAPLES)
    offered = counts.select("household_id").distinct().crossJoin(staples.select("product_id"))
    return best.unionByName(model.transform(offered).withColumnRenamed("prediction", "rating")), products


def save(table: DataFrame, path: Path) -> DataFrame:
    """Write a table and read it back, so that later steps do not compute it again."""
    table.write.parquet(str(path), mode="overwrite")
    return table.sparkSession.read.parquet(str(path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path, nargs="?", default=Path("out/completejourney"))
    arguments = parser.parse_args()
    inputs = [arguments.folder / name for name in ("transactions_sample.parquet", "catalog_priced.parquet")]
    output = arguments.output.resolve()
    if missing := [path for path in inputs if not path.exists()]:
        parser.error(f"there is no {missing[0]}")

    with start_spark() as spark:
        purchases, priced = (spark.read.parquet(str(path)) for path in inputs)
        spend = (F.sum("sales_value") / F.count_distinct("basket_id")).alias("mean_basket")
        save(
            purchases.groupBy(F.col("household_id").cast("int").alias("household_id")).agg(spend), output / "households"
        )
        candidates, products = recommend(purchases, priced)
        candidates, products = save(candidates, output / "candidates"), save(products, output / "products")

        plan = allocate(candidates, products, POLICY, columns=COLUMNS, progress=print)
        lists = save(plan.lists, output / "lists")
        print(f"Together, the lists are within {plan.gap:.3%} of the best. One more of these would be worth most:")
        plan.usage.where("price > 0").orderBy(F.desc("price")).select("value", "used", "at_most", "price").show(3)

        lists.groupBy("status").agg(F.count("*").alias("households"), F.avg("gap"), F.sum("dropped")).show()
        basket = flatten(lists.orderBy("household_id").limit(1)).join(products, on="product_id", how="inner")
        basket.select("rank", "product_type", "department", "manufacturer_id", "unit_price").orderBy("rank").show(
            truncate=40
        )
    print(f"The lists are in {output / 'lists'}")


if __name__ == "__main__":
    main()
