"""The memory that runs take, against the least that distsp expects before it starts them."""

import sys
from pathlib import Path

from distsp.loading import open_source
from distsp.methods.registry import entry_of
from distsp.transforms.sampling import Draw
from scaling_studies.runs import print_header, print_row, run_distsp

PROBLEMS = {  # each has a small size, whose run shows what the libraries take, and a large one
    str(Path(__file__).with_name("thin.py")): ("outcomes", "3", "700"),
    "example:aircond": ("branching", "2,2,2", "200,25,10,4"),
    "example:farmer": ("scenarios", "3", "100000"),
}


def main() -> None:
    print_header("Problem", "Method", "MB", "Expected MB")
    for name, (key, *sizes) in PROBLEMS.items():
        problem = open_source([name], {key: sizes[-1]}).check(Draw())
        assert problem
        for method in sys.argv[1:] or ("ef", "benders", "ph", "dr"):
            flags = f"--method={method}", "--max-iterations=12", "--time-limit=120"
            small, large = (run_distsp(1, name, f"-p{key}={size}", *flags) for size in sizes)
            taken = large.peak_megabytes - small.peak_megabytes
            expected = entry_of(method).footprint.of(problem) // 10**6
            print_row(Path(name).stem, method, round(taken), expected)


if __name__ == "__main__":
    main()
