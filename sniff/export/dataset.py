"""Many captures as one Hive-partitioned Parquet dataset with one schema."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Generator, Iterable
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from sniff.capture.source import STANDARD_INPUT
from sniff.errors import InputError, SniffError
from sniff.export.formats import Output, export
from sniff.pipeline import Job, Pipeline, prepare

_LONGEST_VALUE = 200
# Readers take these for a missing value.
_NULLS = ("null", "__hive_default_partition__")


@dataclass(frozen=True)
class ExportResult:
    """What became of one capture: its `output` file, or else the `error` that kept it out."""

    source: Path
    output: Path | None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def write_dataset(
    job: Job, output: Output, executor: Executor | None
) -> Generator[ExportResult, None, None]:
    """Each of the job's files on its own, into the folder `output.path`, as they finish."""
    tasks = _tasks(job, output)
    if executor is None:
        yield from (_export_one(*task) for task in tasks)
        return
    futures = {executor.submit(_export_one, *task): task[0] for task in tasks}
    try:
        for future in as_completed(futures):
            try:
                yield future.result()
            except Exception as error:  # The worker died, or the task could not be sent to it.
                yield ExportResult(futures[future], None, _unexpected(error))
    finally:
        for future in futures:
            future.cancel()


def _tasks(job: Job, output: Output) -> list[tuple[Path, Job, Output]]:
    """Whatever would fail for every file is raised here. Workers may have another directory."""
    source, folder = job.source, output.path
    others = (source.tx, source.rx, source.hex)
    if not source.paths or STANDARD_INPUT in source.paths or others != (None, None, None):
        raise InputError("a dataset is made of files; name each, without -, --tx, --rx or --hex")
    if folder is None:
        raise InputError("a dataset is a folder; name one with -o")
    prepare(job, lambda _: None)
    _make_folder(folder, output.samples)
    job = dataclasses.replace(
        job,
        dissectors=tuple(d if isinstance(d, type) else _absolute(d) for d in job.dissectors),
        dbc=tuple(map(_absolute, job.dbc)),
    )
    paths = {_absolute(path): Path(path) for path in source.paths}
    name = "samples.parquet" if output.samples else "frames.parquet"
    return [
        (
            paths[path],
            dataclasses.replace(job, source=dataclasses.replace(source, paths=(path,))),
            dataclasses.replace(output, path=folder.absolute() / part / name, every_field=True),
        )
        for path, part in zip(paths, _partitions(paths), strict=True)
    ]


def _absolute(path: str | os.PathLike[str]) -> str:
    return os.path.abspath(path)  # noqa: PTH100 (resolve() would rename a link to its target)


def _make_folder(folder: Path, samples: bool) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {folder}; choose another folder")
    other = "frames" if samples else "samples"
    if any(folder.glob(f"capture=*/{other}.parquet")):
        raise InputError(f"{folder} is a dataset of {other}; choose another folder")


def _partitions(paths: Iterable[str]) -> list[str]:
    """A capture is named by its path below the folder that holds them all."""
    files = [Path(path) for path in paths]
    common = os.path.commonpath([file.parent for file in files])
    return [f"capture={_safe(file.relative_to(common).as_posix())}" for file in files]


def _safe(name: str) -> str:
    text = os.fsencode(name).decode(errors="backslashreplace")
    value = quote(text, safe="")
    if len(value) <= _LONGEST_VALUE and text == name and name.lower() not in _NULLS:
        return value
    text = text[-_LONGEST_VALUE:]
    while len(value := quote(text, safe="")) > _LONGEST_VALUE:
        text = text[1:]
    return f"{value}~{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"


def _export_one(source: Path, job: Job, output: Output) -> ExportResult:
    assert output.path is not None
    warnings: list[str] = []
    try:
        pipeline = Pipeline(job, notify=lambda _: None, warn=warnings.append)
        output.path.parent.mkdir(exist_ok=True)
        export(pipeline, output)
    except Exception as error:
        with suppress(OSError):
            output.path.parent.rmdir()
        cause = str(error) if isinstance(error, SniffError) else _unexpected(error)
        return ExportResult(source, None, cause, tuple(warnings))
    return ExportResult(source, output.path, None, tuple(warnings))


def _unexpected(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
