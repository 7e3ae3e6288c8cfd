"""Load dissectors: installed ones through their entry points, others only from files named."""

import importlib.metadata
import importlib.util
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from dissectors import Dissector
from dissectors.core.grammar import grammar_of
from dissectors.core.reading import blame
from sniff.errors import InputError

ENTRY_POINT_GROUP = "sniff.dissectors"


def installed(warn: Callable[[str], None]) -> Iterator[type[Dissector]]:
    points = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    # Ours first, so that a stranger's plug-in is the one that loses a clash of names.
    for point in sorted(points, key=lambda p: (not p.value.startswith("dissectors."), p.name)):
        try:
            dissector = point.load()
            if not _is_dissector(dissector):
                raise TypeError(f"{dissector!r} is not a Dissector class")
        except (Exception, SystemExit) as error:
            warn(f"dissector '{point.name}' ({point.value}) failed to load: {_cause(error)}")
        else:
            yield from checked(dissector, warn)


def from_file(path: Path, warn: Callable[[str], None]) -> Iterator[type[Dissector]]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the dissector {path}: {error.strerror}") from error
    name = f"sniff_plugin_{path.stem}"
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(path)
    sys.modules[name] = module
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        warn(f"the dissector {path} failed to load: {_cause(error)}")
        return
    own = [c for c in vars(module).values() if _is_dissector(c) and c.__module__ == name]
    # A base that others in the file extend, with no name of its own, is no protocol.
    found = [c for c in own if hasattr(c, "name") or not c.__subclasses__()]
    if not found:
        warn(f"{path} defines no subclass of dissectors.Dissector")
    for dissector in found:
        yield from checked(dissector, warn)


def checked(dissector: type[Dissector], warn: Callable[[str], None]) -> Iterator[type[Dissector]]:
    try:
        grammar = grammar_of(dissector)
        dissector.framing.validate(grammar)
    except Exception as error:
        warn(f"{origin(dissector)} failed to load: {error}")
    else:
        yield dissector


def origin(dissector: type[Dissector]) -> str:
    """A dissector's name, with the file and line of its class."""
    name = getattr(dissector, "name", dissector.__name__)
    file = getattr(sys.modules.get(dissector.__module__), "__file__", None)
    try:
        lines = Path(file or "").read_text(errors="replace").splitlines()
    except OSError:
        return f"dissector '{name}'"
    opening = f"class {dissector.__name__}("
    found = [f", line {n}" for n, line in enumerate(lines, 1) if line.lstrip().startswith(opening)]
    return f"dissector '{name}' ({file}{''.join(found[:1])})"


def _is_dissector(candidate: object) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Dissector)


def _cause(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({error.filename}, line {error.lineno})"
    return blame(error)
