import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from msdcore.errors import collected_warnings
from msdcore.job.terminal.console import plain_failures, say, say_pairs


def _option(text: str, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


def solve(
    file: Annotated[Path, typer.Argument(help="Vectors or a distance matrix: CSV, Parquet, .npy, MDPLIB or TSPLIB.")],
    k: Annotated[int | None, _option("How many to choose. An MDPLIB file has its own.", None, "-k", "--k")] = None,
    distance: Annotated[str | None, _option("cosine, euclidean, ... Default: precomputed for a matrix.")] = None,
    p: Annotated[float | None, _option("The exponent of minkowski.", None, "--p")] = None,
    packed: Annotated[bool, _option("Rows of integers are packed bits.", None, "--packed")] = False,
    transform: Annotated[str | None, _option("ratio, log, exp or power.")] = None,
    param: Annotated[float | None, _option("The parameter of exp or power.")] = None,
    diversity: Annotated[float | None, _option("With scores: 0 is all relevance, 1 all diversity.")] = None,
    as_json: Annotated[bool, _option("Print one JSON object.", None, "--json")] = False,
    exact: Annotated[bool, _option("Search until the choice is proven best.", "Proof", "--exact")] = False,
    target_gap: Annotated[float | None, _option("Search until the gap is this small, such as 0.001.", "Proof")] = None,
    max_nodes: Annotated[int | None, _option("Stop the search after so many nodes.", "Proof")] = None,
    features: Annotated[list[str] | None, _option("A column of the vector; repeat for more.", "Columns")] = None,
    score: Annotated[str | None, _option("The column of scores. Default: `score`, if there.", "Columns")] = None,
    id_column: Annotated[str | None, _option("The column that names the items.", "Columns", "--id")] = None,
    sep: Annotated[str | None, _option("The text between cells.", "CSV")] = None,
    encoding: Annotated[str | None, _option("Such as cp1252.", "CSV")] = None,
    decimal: Annotated[str | None, _option("The decimal mark: . or ,", "CSV")] = None,
    header: Annotated[bool | None, _option("Whether the first row holds names.", "CSV", "--header/--no-header")] = None,
    skip_rows: Annotated[int | None, _option("Lines to pass over at the top.", "CSV")] = None,
    escape: Annotated[str | None, _option("The character that escapes a quote.", "CSV")] = None,
) -> None:
    """Solve one problem from a file, without Spark or Java."""
    with plain_failures(), collected_warnings() as warned:
        from msdcore.cli.solve.answer import answer_lines, solve_problem
        from msdcore.cli.solve.files import read_problem
        from msdcore.cli.solve.problem import Wanted
        from msdcore.distances.distance import SET_DISTANCES
        from msdcore.io.text.csv_rows import CsvOptions

        given = {"sep": sep, "encoding": encoding, "decimal": decimal, "skip_rows": skip_rows, "escape": escape}
        options = CsvOptions.from_text({name: str(value) for name, value in given.items() if value is not None})
        wanted = Wanted(tuple(features or ()), score, id_column, takes_labels=distance in ("hamming", *SET_DISTANCES))
        problem = read_problem(file, wanted, replace(options, header=header, on_command_line=True))
        answer = solve_problem(
            problem,
            {"name": distance, "p": p, "transform": transform, "param": param, "packed": packed},
            {"k": k, "diversity": diversity, "exact": exact, "target_gap": target_gap, "max_nodes": max_nodes},
        )
        for warning in warned:
            say(f"msd: warning: {warning}", error=True)
        if as_json:
            print(json.dumps(answer, default=str))
        else:
            say_pairs(answer_lines(answer, problem))
