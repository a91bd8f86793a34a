"""Confidence intervals for the optima of two problems that are too large to enumerate."""

import json
import subprocess
import time

from scaling_studies.instances import instance
from scaling_studies.runs import launched, print_header, print_row

SIZES, REPLICATIONS = {"ssn": 1000, "20term": 500}, 10


def main() -> None:
    print_header("Instance", "Samples", "Our interval", "Published", "Gap at most", "Seconds")
    for name, size in SIZES.items():
        known, began = instance(name), time.perf_counter()
        options = f"--sample {size} --replications {REPLICATIONS} --json".split()
        command = launched(2, "-m", "distsp", "evaluate", *known.arguments, *options)
        output = subprocess.run(command, check=True, capture_output=True).stdout
        found = json.loads(output)["replications"]
        print_row(
            name,
            f"{REPLICATIONS} of {size:,}",
            "{:.7g} to {:.7g}".format(*found["optimum"]),
            f"{known.least:.7g} to {known.optimum:.7g}",
            f"{found['gap']['high']:.3g}",
            f"{time.perf_counter() - began:.0f}",
        )


if __name__ == "__main__":
    main()
