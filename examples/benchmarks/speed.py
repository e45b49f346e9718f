"""Time skrel beside its peers in one run, and check that their answers agree. All data are simulated.

    pip install ".[bench]" && python examples/benchmarks/speed.py [peers] [growth] [jobs] [budgets]

The exit status is 1 if a floor or a budget is missed, or an answer differs. A missed aim is only reported.
"""

import os
import platform
import sys
import warnings

import budgets
import pandas as pd
import peers
import scaling
from measuring import figure

PARTS = {"peers": peers.compare, "growth": scaling.growth, "jobs": scaling.large_jobs, "budgets": budgets.within_budget}


def main() -> int:
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    printed = ""
    for name in sys.argv[1:] or PARTS:
        table = pd.DataFrame(PARTS[name]()).to_string(index=False, na_rep="", float_format=figure)
        print(f"\n{table}", flush=True)
        printed += table
    return int("MISSED" in printed or "DIFFER" in printed)


if __name__ == "__main__":
    sys.exit(main())
