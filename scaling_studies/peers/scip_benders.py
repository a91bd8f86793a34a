"""SCIP's own Benders decomposition, from its reader of SMPS files.

Arguments: a list of the three files, the relative gap and the seconds allowed.
It prints a `Verdict`.
"""

import sys
import time

import pyscipopt

from scaling_studies.peers.extensive_form import scip_verdict


def main(path: str, gap: str, limit: str) -> None:
    began, model = time.perf_counter(), pyscipopt.Model()
    model.hideOutput()
    model.setParam("reading/storeader/usebenders", True)
    model.readProblem(path)
    verdict = scip_verdict(model, float(gap), float(limit) - (time.perf_counter() - began))
    verdict._replace(seconds=time.perf_counter() - began).tell()


if __name__ == "__main__":
    main(*sys.argv[1:])
