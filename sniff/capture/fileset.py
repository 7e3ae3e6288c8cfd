"""The names of a rotated set: night.pcapng stands for night.00001.pcapng, night.00002.pcapng..."""

import re
from pathlib import Path

_MEMBER = re.compile(r"(.+)\.([0-9]{5}|[1-9][0-9]{5,17})(\.[^.]*)?", re.DOTALL)


def member_path(base: Path, number: int) -> Path:
    return base.with_name(f"{base.stem}.{number:05d}{base.suffix}")


def membership(path: Path) -> tuple[Path, int] | None:
    """The base and the number, if the path is named like a member of a set."""
    if match := _MEMBER.fullmatch(path.name):
        return path.parent / (match[1] + (match[3] or "")), int(match[2])
    return None


def members(base: Path) -> list[Path]:
    """The members that exist, oldest first."""
    try:
        found = [membership(path) for path in base.parent.iterdir()]
    except OSError:
        return []
    numbers = sorted(entry[1] for entry in found if entry and entry[0] == base)
    return [member_path(base, number) for number in numbers]
