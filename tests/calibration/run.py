"""Measure the calibration tables of docs/validation.md.

python tests/calibration/run.py [--write] [--quick | WORD ...]

Without --write, the page must hold what is measured. Either way, a row that is far off without a
warning or flag must be named under its Limits. Words choose the jobs whose names hold them, and
--quick chooses one job of each kind. Without words or --write, the tests that are marked
monte_carlo run too.
"""

import os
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
from not_gaussian import lognormal, pulsar
from reverberation import REVERBERATION
from rows import Table
from threadpoolctl import threadpool_limits

PAGE = Path(__file__).parents[2] / "docs/validation.md"
TABLES = [
    Table(ESTIMATES.heads, ESTIMATES.jobs | {"lognormal": lognormal, "pulsar": pulsar}),
    Table(["Statement", "Nominal", "Measured"], INTERVALS | LIKELIHOODS),
    REVERBERATION,
]
JOBS = {name: job for table in TABLES for name, job in table.jobs.items()}
QUICK = [
    "The paper's",
    "10% dead time, paralysable",
    "Leakage, slope 2, `detrend`",
    "whittle 50",
    "qpos 50",
    "forward, rescaled",
    "counts 200",
    "echo: AGN",
    "echo: Binary",
]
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
    """Whether two rows are the same, but for 1 in a last digit, as on another processor."""
    pairs = zip(NUMBER.findall(one), NUMBER.findall(two), strict=False)
    return NUMBER.sub("", one) == NUMBER.sub("", two) and all(
        abs(float(a) - float(b)) <= 1.01 * 10.0 ** -len(a.partition(".")[2]) for a, b in pairs
    )


def compare(table, rows, page):
    """Return the page with these rows in it, the rows that Limits lacks, and the changed ones."""
    written = re.search(re.escape(line(table.heads)) + r".*\n((\|.*\n)*)", page)
    lines = {text.split(" | ")[0][2:]: text for text in written[1].splitlines(keepends=True)}
    limits = " ".join(page.partition("## Limits")[2].partition("\n## ")[0].split())
    unnamed = [row.name for row in rows if row.silently_off and row.name not in limits]
    measured = {row.name: line([row.name, *row.cells]) for row in rows}
    changed = [name for name, text in measured.items() if not agree(lines.get(name, ""), text)]
    body = "".join((lines | measured).values())
    return page[: written.start(1)] + body + page[written.end(1) :], unnamed, changed


def main(arguments):
    words = [word for word in arguments if not word.startswith("--")]
    names = [name for name in JOBS if not words or any(word in name for word in words)]
    if "--quick" in arguments:
        names = QUICK
    if "echo: response" in names and "XTIMING_TEST_DATA" not in os.environ:
        print("Skipped without XTIMING_TEST_DATA: the row with a real response.")
        names.remove("echo: response")
    with ProcessPoolExecutor() as pool:
        found = dict(zip(names, pool.map(run, names), strict=True))

    page, faults = PAGE.read_text(), []
    for table in TABLES:
        rows = [row for name in table.jobs for row in found.get(name, [])]
        print(markdown(table.heads, rows))
        page, unnamed, changed = compare(table, rows, page)
        faults += [f"Not under Limits: {name}" for name in unnamed]
        if "--write" not in arguments:
            faults += [f"{PAGE.name} differs in the row {name}. Use --write." for name in changed]
    simulations = [sys.executable, "-m", "pytest", "-q", "-n", "2", "-m", "monte_carlo"]
    if "--write" in arguments:
        PAGE.write_text(page)
    elif not words and subprocess.run(simulations, cwd=PAGE.parents[1]).returncode:
        faults.append("A Monte Carlo test failed.")
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
