"""CPU time and peak memory of `read_table`, as ratios to `pandas.read_csv` on the same file.

python benchmarks/tables.py             # 25 MB in every style
python benchmarks/tables.py 250 numbers # a size in MB, then styles
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROWS_AT_A_TIME = 10_000
REPEATS = 5

# Each reader runs in a fresh process. Imports are left out of both time and memory.
MEASURE = """
import json, sys, time, warnings
import pandas
from simopt.tables import read_table

def peak_kb():
    return int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])

warnings.simplefilter("ignore")
reader, path, options = sys.argv[1:]
memory, start = peak_kb(), time.process_time()
table = read_table(path) if reader == "simopt" else pandas.read_csv(path, **json.loads(options))
print(json.dumps([time.process_time() - start, (peak_kb() - memory) / 1024, len(table)]))
"""


def results(rng, first):
    rows = ROWS_AT_A_TIME
    columns = {"run": np.arange(first, first + rows), "servers": rng.integers(1, 20, rows)}
    return pd.DataFrame(columns | {name: rng.gamma(2, 50, rows) for name in ("rate", "wait", "busy", "cost")})


def labelled(table, rng):
    rule = rng.choice(["first come", "shortest", "priority"], len(table))
    gaps = table["wait"].mask(rng.random(len(table)) < 0.05)
    return table.assign(run="run " + table["run"].astype(str), rule=rule, wait=gaps)


def in_dollars(table, rng):
    return table.assign(cost=(100 * table["cost"]).map("${:,.2f}".format))


# For each style: a change to the table, the options that write it, and those with which pandas reads it.
STYLES = {
    "numbers": (None, {}, {}),
    "short numbers": (lambda table, rng: table.round(2), {}, {}),
    "labels and gaps": (labelled, {}, {}),
    "all quoted": (None, {"quoting": 1, "lineterminator": "\r\n"}, {}),
    "decimal commas": (None, {"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ","}),
    "blanks": (None, {"sep": " "}, {"sep": r"\s+"}),
    "dollars": (in_dollars, {}, {}),
}


def write(path, megabytes, change, options):
    rng, first = np.random.default_rng(0), 0
    with path.open("w", newline="") as stream:
        while stream.tell() < megabytes * 1e6:
            table = results(rng, first)
            (change(table, rng) if change else table).to_csv(stream, index=False, header=not first, **options)
            first += len(table)


def measure(reader, path, options):
    command = [sys.executable, "-c", MEASURE, reader, str(path), json.dumps(options)]
    return json.loads(subprocess.run(command, capture_output=True, check=True, text=True).stdout)


def main(megabytes="25", *styles):
    print("| style | MB | rows | CPU s | pandas | ratio | peak MB | pandas | ratio |\n|---|" + "--:|" * 8)
    for style in styles or STYLES:
        change, writing, reading = STYLES[style]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "table.csv"
            write(path, float(megabytes), change, writing)
            runs = [
                [measure(reader, path, reading) for reader in ("simopt", "pandas")] for _ in range(REPEATS)
            ]
        (time, memory, rows), (their_time, their_memory, their_rows) = np.median(runs, axis=0)
        assert rows == their_rows
        print(
            f"| {style} | {megabytes} | {rows:,.0f} | {time:.2f} | {their_time:.2f} | "
            f"{time / their_time:.1f} | {memory:.0f} | {their_memory:.0f} | {memory / their_memory:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
