"""Modem lines that a log or a driver reports a few at a time."""

from collections.abc import Iterator, Mapping

from sniff.capture.records import Direction, EventKind, LineEvent, ModemLines

_HOST_LINES = ModemLines.DTR | ModemLines.RTS


class ModemState:
    def __init__(self, link: str) -> None:
        self._link = link
        self._levels: dict[ModemLines, bool] = {}

    def update(self, time_ns: int, levels: Mapping[ModemLines, object]) -> Iterator[LineEvent]:
        """An event, if a line changed. The device's lines count as off until they are seen on."""
        changed = {
            line: bool(level)
            for line, level in levels.items()
            if bool(level) != self._levels.get(line, None if line & _HOST_LINES else False)
        }
        if not changed:
            return
        self._levels |= changed
        asserted = ModemLines(sum(line for line, on in self._levels.items() if on))
        direction: Direction = "tx" if all(line & _HOST_LINES for line in changed) else "rx"
        detail = ", ".join(f"{line.name} {'on' if on else 'off'}" for line, on in changed.items())
        yield LineEvent(time_ns, self._link, direction, EventKind.MODEM_LINES, detail, asserted)
