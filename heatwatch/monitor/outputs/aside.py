"""Files are written aside and moved in whole, and only heatwatch's own are ever replaced."""

import errno
import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, unquote

from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.store.store import take_lock

REPORT = "report.html"
_LISTING = "\n<!-- The files of this run: "  # ends the report, so that the next run can take them away
_SIMULATED = ".heatwatch-simulated"
_HEADERS = (
    b"time,status,health,health_sd",
    b"asset,date,net_saving",
    b"origin,members,energy_kwh",
    b"issued,time,temperature",
    b"origin,time,value,lower,upper",
    b"time,asset,alert,event,severity,message",
    b"time,topic,reason,detail,payload",
    b"outcome,asset,alert,start,raised",
    b"asset,entry,start,end,signal,note,by,relearn",
)
_NEARLY_FULL = 2**20  # bytes


@contextmanager
def naming_a_full_disk(folder: Path, advice: str = "") -> Iterator[None]:
    """Libraries word a full disk in their own ways, and without its place."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error)
        if is_full or (error.errno is None and shutil.disk_usage(folder).free < _NEARLY_FULL):
            raise ServiceError(f"the disk of {folder} is full{advice}") from None
        raise


def in_scratch(folder: Path) -> AbstractContextManager[None]:
    """The same for a temporary folder."""
    return naming_a_full_disk(folder.parent, "; TMPDIR chooses another")


def _last_results(folder: Path) -> list[Path]:
    with suppress(OSError):
        if listing := (folder / REPORT).read_bytes().partition(_LISTING.encode())[2].removesuffix(b"-->\n"):
            return [folder / Path(unquote(name.decode(errors="replace"))).name for name in listing.split()]
    return []


def _simulations(folder: Path) -> dict[str, str]:
    """The digest of each."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _SIMULATED).read_bytes()))
    return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_result(path: Path) -> bool:
    """By its content, since a folder from an earlier release has no list."""
    if not path.is_file():
        return False
    if path.name.endswith(".inputs.csv"):  # it looks like any log
        return _is_result(path.with_name(path.name.removesuffix(".inputs.csv") + ".csv"))
    with path.open("rb") as file:
        head = file.read(2000)
    return head.startswith(_HEADERS) or (path.name == REPORT and b"heatwatch" in head)


def check_replaceable(targets: Iterable[Path]) -> None:
    for path in targets:
        if path.exists() and not _is_result(path):
            raise InputError(f"the results would overwrite {path}, which is not heatwatch's; choose another --out")


@contextmanager
def results_aside(folder: Path, spared: set[Path]) -> Iterator[Path]:
    """A folder to write in. At a clean exit its files take the place of the last results, but for the `spared`."""
    busy = ServiceError(f"another heatwatch is writing to {folder}; choose another --out")
    aside, lock = folder / ".heatwatch-partial", take_lock(folder / ".heatwatch-lock", busy)
    try:
        with naming_a_full_disk(folder, "; what it held is unchanged"):
            shutil.rmtree(aside, ignore_errors=True)  # of a run that was killed
            aside.mkdir()
            yield aside
            names = sorted((path.name for path in aside.iterdir()), key=lambda name: name == REPORT)
            check_replaceable(folder / name for name in names)
            if REPORT in names:
                with (aside / REPORT).open("a", encoding="utf-8", newline="") as report:
                    report.write(f"{_LISTING}{' '.join(map(quote, names))} -->\n")
        # The report goes first and comes last, so that it never stands beside another run's files.
        for path in [path for path in (folder / REPORT, *_last_results(folder)) if _is_result(path)]:
            if path.resolve() not in spared:
                path.unlink(missing_ok=True)
        for name in names:
            (aside / name).replace(folder / name)
    finally:
        shutil.rmtree(aside, ignore_errors=True)
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def simulated_aside(path: Path, force: bool) -> Iterator[Path]:
    """A file to write a simulated log in, which takes the place of an earlier simulation and of nothing else."""
    if path.exists() and not path.is_file() and not path.is_dir():  # such as /dev/stdout
        yield path
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder; --out takes a file")
    known = _simulations(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{path.name[:200]}.partial")
    try:
        with naming_a_full_disk(path.parent):
            yield aside
            new = _digest(aside)
            if not force and path.exists() and path.stat().st_size and _digest(path) not in (new, known.get(path.name)):
                raise InputError(f"{path} exists, and is not a simulation of heatwatch's; --force replaces it")
            (path.parent / _SIMULATED).write_text(json.dumps(known | {path.name: new}))
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
