"""Measure the calibration tables of docs/validation.md: python tests/calibration/run.py [--write]

Without --write, the page must hold what is measured. Either way, a row that is far off without a
warning or flag must be named under its Limits. Other arguments run only the jobs that hold them.
With no argument, it also runs the tests that are marked monte_carlo.
"""

import re
import subprocess
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
from estimates import ESTIMATES, INTERVALS
from likelihoods import LIKELIHOODS
from lognormal import lognormal
from rows import Table
from threadpoolctl import threadpool_limits

PAGE = Path(__file__).parents[2] / "docs/validation.md"
TABLES = [
    Table(ESTIMATES.heads, ESTIMATES.jobs | {"lognormal": lognormal}),
    Table(["Statement", "Nominal", "Measured"], INTERVALS | LIKELIHOODS),
]
JOBS = {name: job for table in TABLES for name, job in table.jobs.items()}
NUMBER = re.compile(r"[+-]?\d+\.?\d*")


def run(name):
    with threadpool_limits(1):
        return JOBS[name](np.random.default_rng(zlib.crc32(name.encode())))


def line(cells):
    return f"| {' | '.join(cells)} |\n".replace("-0%", "+0%")


def markdown(heads, rows):
    body = "".join(line([row.name, *row.cells]) for row in rows)
    return line(heads) + "|---" * len(heads) + "|\n" + body


def agree(one, two):
    """Whether two tables are the same, but for 1 in a last digit, as on another processor."""
    pairs = zip(NUMBER.findall(one), NUMBER.findall(two), strict=False)
    return NUMBER.sub("", one) == NUMBER.sub("", two) and all(
        abs(float(a) - float(b)) <= 1.01 * 10.0 ** -len(a.partition(".")[2]) for a, b in pairs
    )


def main(arguments):
    words = [word for word in arguments if word != "--write"]
    names = [name for name in JOBS if not words or any(word in name for word in words)]
    with ProcessPoolExecutor() as pool:
        found = dict(zip(names, pool.map(run, names), strict=True))
    page, faults = PAGE.read_text(), []
    for table in TABLES:
        rows = [row for name in table.jobs for row in found.get(name, [])]
        print(text := markdown(table.heads, rows))
        limits = " ".join(page.partition("## Limits")[2].partition("\n## ")[0].split())
        faults += [
            f"Not under Limits: {r.name}" for r in rows if r.silently_off and r.name not in limits
        ]
        if not words:
            written = re.search(re.escape(line(table.heads)) + r"(\|.*\n)*", page)[0]
            if "--write" in arguments:
                PAGE.write_text(page := page.replace(written, text))
            elif not agree(written, text):
                faults.append(f"{PAGE.name} differs in the table by {table.heads[0]}. Use --write.")
    simulations = [sys.executable, "-m", "pytest", "-q", "-n", "2", "-m", "monte_carlo"]
    if not arguments and subprocess.run(simulations, cwd=PAGE.parents[1]).returncode:
        faults.append("A Monte Carlo test failed.")
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
