"""From film ratings to varied lists in Delta: train ALS, keep 95% of each user's relevance, and cap each genre.

    python examples/movietweetings.py FOLDER [OUTPUT]

FOLDER holds ratings.dat and movies.dat of MovieTweetings (Dooms, De Pessemier and Martens, CrowdRec 2013; MIT).
OUTPUT gets three Delta tables: films, recommendations and lists.
"""

import argparse
from pathlib import Path

from pyspark.ml.recommendation import ALS
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from msdcore import Cap, Policy
from msdcore.job.startup.session import start_spark
from msdcore.spark import Columns, diversify, flatten

POLICY = Policy(k=10, keep=0.95, rules=[Cap(by="genre", at_most=3)])
COLUMNS = Columns(query="user_id", item="movie_id")
CANDIDATES, FEWEST_RATINGS = 200, 10


def read(spark: SparkSession, path: Path, schema: str) -> DataFrame:
    return spark.read.csv(str(path), schema=schema, sep="::", quote="")


def recommend(ratings: DataFrame, movies: DataFrame) -> tuple[DataFrame, DataFrame]:
    """ALS's best films for each regular user, and the catalog: title, first genre and ALS factors."""
    als = ALS(rank=32, maxIter=6, implicitPrefs=True, userCol="user_id", itemCol="movie_id", seed=0).setNumBlocks(2)
    model = als.fit(ratings)
    regulars = ratings.groupBy("user_id").count().where(F.col("count") >= FEWEST_RATINGS)
    factors = model.itemFactors.withColumnRenamed("id", "movie_id")
    films = movies.select("movie_id", "title", F.substring_index("genres", "|", 1).alias("genre"))
    return model.recommendForUserSubset(regulars, CANDIDATES), films.join(factors, on="movie_id", how="inner")


def save(table: DataFrame, path: Path) -> DataFrame:
    """Write a Delta table and read it back, so that later steps do not compute it again."""
    table.write.format("delta").mode("overwrite").save(str(path))
    return table.sparkSession.read.format("delta").load(str(path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path, nargs="?", default=Path("out/movietweetings"))
    arguments = parser.parse_args()
    folder, output = arguments.folder, arguments.output.resolve()
    for name in ("ratings.dat", "movies.dat"):
        if not (folder / name).is_file():
            parser.error(f"{folder} holds no {name}")

    with start_spark(delta=True) as spark:
        ratings = read(spark, folder / "ratings.dat", "user_id int, movie_id int, rating float, time long")
        movies = read(spark, folder / "movies.dat", "movie_id int, title string, genres string")
        recommendations, films = recommend(ratings, movies)
        recommendations, films = save(recommendations, output / "recommendations"), save(films, output / "films")

        lists = save(diversify(recommendations, films, POLICY, columns=COLUMNS, exclude=ratings), output / "lists")

        lists.groupBy("status").agg(F.count("*").alias("users"), F.avg("mean_distance"), F.avg("min_distance")).show()
        first = flatten(lists.orderBy("user_id").limit(1)).join(films, on="movie_id", how="inner")
        first.select("user_id", "rank", "title", "genre", "score").orderBy("rank").show(truncate=50)
    print(f"The lists are in {output / 'lists'}")


if __name__ == "__main__":
    main()
