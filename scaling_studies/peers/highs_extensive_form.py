"""Prints the seconds that HiGHS takes on an MPS file once it is read, or `inf` if unsolved.

Arguments: the file, `simplex` or `ipm`, and the limit in seconds.
"""

import sys
import time

import highspy


def seconds(path: str, algorithm: str, limit: float) -> float:
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    options = {"solver": algorithm, "time_limit": limit, "threads": 1, "run_crossover": "off"}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    began = time.perf_counter()
    highs.run()
    is_stopped = highs.getModelStatus() != highspy.HighsModelStatus.kOptimal
    return float("inf") if is_stopped else time.perf_counter() - began


if __name__ == "__main__":
    print(seconds(sys.argv[1], sys.argv[2], float(sys.argv[3])))
