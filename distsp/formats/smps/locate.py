"""Finding the core, time and stoch files from what the user named."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from distsp.errors import InputError, suggestion
from distsp.formats.text import read_text

ROLES = {
    **dict.fromkeys((".cor", ".core", ".mps"), "core"),
    **dict.fromkeys((".tim", ".time"), "time"),
    **dict.fromkeys((".sto", ".stoch", ".stoc"), "stoch"),
    ".smps": "list",
}
COMPRESSED = (".gz", ".bz2", ".xz")


class SmpsFiles(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def locate(paths: Sequence[Path]) -> SmpsFiles:
    """Find the three files, given all, one of them, a folder, a .smps list or their common stem."""
    for path in filter(_is_ambiguity_set, paths):
        raise _robust(path)
    files = _located(paths)
    if len(paths) != 3:
        for path in filter(_is_ambiguity_set, sorted(files.stoch.parent.glob("*"))):
            if stem(path).lower() in (stem(it).lower() for it in files):
                raise _robust(path)
    return files


def _is_ambiguity_set(path: Path) -> bool:
    return _uncompressed(path).suffix.lower() == ".dro"


def _robust(path: Path) -> InputError:
    return InputError(
        f"{path} makes the problem distributionally robust, which is not supported; to solve the "
        "plain stochastic problem, name its three files CORE TIME STOCH"
    )


def _located(paths: Sequence[Path]) -> SmpsFiles:
    if len(paths) == 3:
        by_role = {_role(path): path for path in paths}
        if by_role.keys() == set(SmpsFiles._fields):
            paths = [by_role[role] for role in SmpsFiles._fields]
        return SmpsFiles(*paths)
    if len(paths) != 1:
        raise InputError(
            f"give one problem, or three files CORE TIME STOCH; got {len(paths)} names"
        )
    path = paths[0]
    if path.is_dir():
        lists = _files(path, "list")
        if len(lists) == 1:
            return locate(lists)
        return _companions(_only(_files(path, "core"), "core", path))
    if not path.exists():
        for core in _files(path.parent, "core"):
            if stem(core) == path.name:
                return _companions(core)
        neighbours = [other.name for other in path.parent.glob("*")]
        raise InputError(f"there is no file or folder {path}{suggestion(path.name, neighbours)}")
    if _role(path) == "list":
        return _listed(path)
    if _role(path) is None:
        raise InputError(
            f"cannot tell what {path} is: expected a job file (.toml), SMPS files "
            "(.cor, .tim and .sto), a .smps list, a folder, MSPFormat or StochOptFormat (.json), "
            "a model (.py) or example:NAME"
        )
    return _companions(path)


def target_files(target: str, name: str) -> SmpsFiles | Path:
    """What to write for a target: one MPS file, or three SMPS files. Makes a folder if asked to."""
    path = Path(target)
    if path.name.lower().endswith((".mps", ".mps.gz")):
        return path
    if path.is_dir() or target.endswith("/"):
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        path /= name
    elif _role(path) not in (None, "list"):
        path = path.with_name(stem(path))
    elif path.suffix:
        raise InputError(f"cannot tell what to write to {path}: use .mps, .cor or a folder")
    compression = ".gz" if target.endswith(".gz") else ""
    return SmpsFiles(*(Path(f"{path}{end}{compression}") for end in (".cor", ".tim", ".sto")))


def stem(path: Path) -> str:
    return _uncompressed(path).stem


def _listed(path: Path) -> SmpsFiles:
    lines = [line.strip() for line in read_text(path).split("\n")]
    names = [line for line in lines if line and line[0] not in "*#"]
    if len(names) == 1:
        names = names[0].split()
    for name in (it for it in names if _is_ambiguity_set(Path(it))):
        raise _robust(path.parent / name)
    if len(names) != 3:
        raise InputError(f"{path} must list three files, core, time and stoch; it has {len(names)}")
    return locate([path.parent / name.replace("\\", "/") for name in names])


def _companions(given: Path) -> SmpsFiles:
    """Files of the same stem; failing that, those whose stem extends it or is extended by it."""
    found, name = [], stem(given).lower()
    for role in SmpsFiles._fields:
        files = [given] if role == _role(given) else _files(given.parent, role)
        stems = {path: stem(path).lower() for path in files}
        same = [path for path in files if stems[path] == name]
        related = [p for p in files if _extends(stems[p], name) or _extends(name, stems[p])]
        # A lone file of another name belongs here only if no other problem could claim it.
        alone = files if len(_files(given.parent, str(_role(given)))) == 1 else []
        found.append(_only(same or related or alone, role, given))
    return SmpsFiles(*found)


def _extends(longer: str, shorter: str) -> bool:
    """Whether one stem extends another: lands-dep extends lands, but sslp-500 not sslp-50."""
    joint = longer[len(shorter) - 1 : len(shorter) + 1]
    return longer.startswith(shorter) and not joint.isdigit()


def _only(candidates: list[Path], role: str, given: Path) -> Path:
    if len({_uncompressed(path) for path in candidates}) == 1:
        return candidates[0]
    if not candidates:
        endings = " or ".join(ending for ending, known in ROLES.items() if known == role)
        raise InputError(f"found no {role} file ({endings}) for {given}")
    names = ", ".join(path.name for path in candidates)
    raise InputError(
        f"found several {role} files for {given}: {names}; name the one you mean, "
        "or give CORE TIME STOCH"
    )


def _files(folder: Path, role: str) -> list[Path]:
    visible = (path for path in folder.glob("*") if not path.name.startswith("."))
    files = sorted(path for path in visible if _role(path) == role and path.is_file())
    # Beside a .cor file, an .mps file is more likely an extensive form than a second core.
    cores = [path for path in files if _uncompressed(path).suffix.lower() != ".mps"]
    return cores or files


def _uncompressed(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path


def _role(path: Path) -> str | None:
    return ROLES.get(_uncompressed(path).suffix.lower())
