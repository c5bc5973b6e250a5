"""What the benchmarks share: timing, and putting their tables into the docs."""

import re
from pathlib import Path
from time import perf_counter

DOCS = Path(__file__).parents[1] / "docs"


def timed(job, *arguments):
    """The job's result, and its seconds."""
    start = perf_counter()
    result = job(*arguments)
    return result, perf_counter() - start


def publish(page, name, header, rows):
    """Print a Markdown table, and put it between <!-- name --> and <!-- end --> on a page."""
    rows = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    print(table, flush=True)
    path = DOCS / page
    marked = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, found = marked.subn(lambda _: table, path.read_text(encoding="utf-8"), count=1)
    assert found == 1, f"{page} has no place for the table {name}"
    path.write_text(text, encoding="utf-8")
