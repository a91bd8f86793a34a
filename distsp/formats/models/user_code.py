"""Running users' code: its failures are bad input, told with the line that failed."""

import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from distsp.collection import without_collection
from distsp.errors import InputError, suggestion

OWN_FOLDER = str(Path(__file__).parents[2])
EXTRAS = "linopy", "mpisppy", "pypsa"  # each named as its module


@contextmanager
def blaming(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from error.__cause__
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        hint = ""
        if isinstance(error, ModuleNotFoundError) and error.name in EXTRAS:
            hint = f"; install distsp's '{error.name}' extra"
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise InputError(f"{what}: {_place(error)}{cause}{hint}") from error


def import_file(path: Path) -> ModuleType:
    """Import a file, which can import its neighbours like a script. Its `__main__` does not run."""
    if not path.is_file():
        neighbours = [other.name for other in path.parent.glob("*.py")]
        raise InputError(f"there is no file {path}{suggestion(path.name, neighbours)}")
    path = path.resolve()
    name = f"_model_{path.stem}" if path.stem in sys.modules else path.stem
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    with blaming(f"importing {path.name}"), without_collection():
        specification.loader.exec_module(module)
    return module


def _place(error: BaseException) -> str:
    """The deepest line outside distsp and, if there is one, outside all libraries."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    foreign = [f for f in frames if not f.filename.startswith((OWN_FOLDER, "<frozen"))]
    foreign = [f for f in foreign if Path(f.filename).name != "contextlib.py"]
    chosen = [f for f in foreign if not f.filename.startswith(libraries)] or foreign[:1]
    return f"{Path(chosen[-1].filename).name}, line {chosen[-1].lineno}: " if chosen else ""
