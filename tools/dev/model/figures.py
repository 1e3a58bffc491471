# SPDX-License-Identifier: MIT
"""Usage: figures.py PECOS FOLDER PAGE

Runs the papers' experiments, rewrites each table that PAGE marks with <!-- table: NAME -->, and
saves a chart beside it. FOLDER keeps the traces, and the results for as long as PECOS and the
traces stay the same.
"""

import re
import sys
from pathlib import Path

import lightpc
import picl
import transaction_cache
from runs import Rows, Simulator, together


def markdown(rows: Rows) -> str:
    rule = ["---"] * len(rows[0])
    return "".join(f"| {' | '.join(row)} |\n" for row in [rows[0], rule, *rows[1:]])


def first_chart(report: Path) -> str:
    """As a file of its own, on white so that a dark page can show it too."""
    page = report.read_text(encoding="utf-8")
    body = page[page.index("<svg") + len("<svg"):page.index("</svg>")]
    return ('<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" color="#000" '
            f'style="background:#fff"{body}</svg>\n')


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    pecos, folder, page = (Path(argument).resolve() for argument in sys.argv[1:])
    sim = Simulator(pecos, folder)
    report = folder / "picl.html"
    tables = together(iter, [transaction_cache.full_size_tables(sim), picl.tables(sim, report),
                             transaction_cache.scaled_tables(sim), lightpc.tables(sim)])
    text = page.read_text(encoding="utf-8")
    for name, rows in tables:
        marker = f"<!-- table: {name} -->\n"
        if marker not in text:
            sys.exit(f"{page} lacks {marker}")
        table = marker + "\n" + markdown(rows)
        text = re.sub(re.escape(marker) + r"(\n(\|.*\n)+)?", lambda _, new=table: new, text)
        print(table)
    page.write_text(text, encoding="utf-8")
    page.with_name("model-picl.svg").write_text(first_chart(report), encoding="utf-8")


main()
