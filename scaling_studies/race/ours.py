"""distsp as a contender."""

import json
import sys
from typing import Any

from scaling_studies.race.stopwatch import Contender
from scaling_studies.runs import launched

REFERENCE_ACCURACY = 1e-7


def distsp_contender(label: str, ranks: int, *arguments: str) -> Contender:
    program = "-m", "distsp", *arguments, "--json"
    command = launched(ranks, *program) if ranks > 1 else [sys.executable, *program]
    return Contender(label, command, lambda output: summary_of(output)["status"] == "optimal")


def summary_of(output: str) -> dict[str, Any]:
    """The JSON object, from among the log's lines."""
    return json.JSONDecoder().raw_decode(output, output.index('{"status"'))[0]


def require_bracket(name: str, summary: dict[str, Any], least: float, most: float) -> None:
    """A time counts only if the answer is right."""
    low, high = sorted((summary["bound"], summary["objective"]))
    tolerance = REFERENCE_ACCURACY * abs(most)
    if low > most + tolerance or high < least - tolerance:
        raise SystemExit(f"{name}: {summary['method']} gave {low} to {high}, not {least} to {most}")
