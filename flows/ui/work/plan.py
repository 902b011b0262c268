"""`dfk plan`."""

from pathlib import Path

from dfk_core.tables import write_table
from flows.pilot.factors import parse_factors
from flows.pilot.plan import plan
from flows.pilot.result import advice, rows_in_words
from flows.report.page import Listing
from flows.ui.answers import Answer, Block, Cautions, Downloads, drawn
from flows.ui.options import Options, keywords
from flows.ui.stops import round_stops


def plan_tests(options: Options, out: Path) -> Answer:
    """The plan's curve and its tests. The details are the stops of the budget's slider."""
    given = keywords(options, tests=int, budget=float, cost=float, cost_step=float, cost_ratio=float)
    table = out / given.pop("out")
    factors = parse_factors(given.pop("factor", []))
    constraints = given.pop("constraint", [])
    result = plan(factors=factors, constraints=constraints, **given)
    write_table(result.table, table)
    header, *rows = rows_in_words(result.details, result.details.size)
    blocks: list[Block] = [
        "\n".join(advice(result.details)),
        drawn(result.figure()),
        Listing(header, rows, "n" * len(header), "The tests, in order"),
        Downloads([table]),
        Cautions(result.warnings),
    ]
    # The slider reaches well past the advice for a rough response, which does not depend on the budget.
    advised = result.details.rough.cost
    return Answer(blocks, round_stops(0, float(f"{2 * advised:.2g}"))[1:] if advised else [])
