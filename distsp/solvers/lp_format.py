"""HiGHS's reader of LP files."""

import tempfile
from pathlib import Path
from typing import Any

import highspy

from distsp.errors import InputError


def parsed(text: str) -> Any:
    """HiGHS's model of a file's text. It reads only from disk, and tells its reasons to its log."""
    highs, lines = highspy.Highs(), list[str]()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", highspy.kHighsInf)
    highs.cbLogging.subscribe(lambda event: lines.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.lp")).write_text(text, encoding="utf-8")
        if highs.readModel(str(path)) == highspy.HighsStatus.kError:
            told = (it.partition(":")[2].strip() for it in lines if it.startswith("ERROR"))
            reasons = [it for it in told if folder not in it]
            raise InputError(reasons[0] if reasons else "it is not in the LP format")
    return highs.getModel()
