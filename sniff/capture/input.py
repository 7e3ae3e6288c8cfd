"""What a reader is given: one input's bytes, the user's options and a way to speak up."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from sniff.capture.source import Source
from sniff.capture.stream import ByteStream
from sniff.errors import InputError

DEFAULT_LINK = "serial"
MOST_LINKS = 1024
LATEST_TIME = 2**63 - 1
WARNINGS_PER_TOPIC = 10


@dataclass
class Input:
    name: str
    stream: ByteStream
    options: Source
    live: bool
    on_notice: Callable[[str], None]
    on_warning: Callable[[str], None]
    timed: bool = True
    """A reader clears this before its first record if the input has no timestamps."""
    wrapping: str = ""
    _topics: Counter[str] = field(default_factory=Counter)
    _links: set[str] = field(default_factory=set)

    def recognised(self, description: str) -> None:
        self.notify(f"read as {description}{self.wrapping}")

    def notify(self, message: str) -> None:
        self.on_notice(f"{self.name}: {message}")

    def warn(self, message: str, topic: str = "") -> None:
        """Warnings that can recur share a topic, a plural noun, and only the first few show."""
        if topic:
            self._topics[topic] += 1
        if self._topics[topic] <= WARNINGS_PER_TOPIC:
            self.on_warning(f"{self.name}: {message}")

    def sum_up(self) -> None:
        for topic, count in self._topics.items():
            if count > WARNINGS_PER_TOPIC:
                self.warn(f"{count} {topic} in all; the first {WARNINGS_PER_TOPIC} are above")

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def link(self, name: str) -> str:
        """Register a link's name, so that a hostile file cannot create them without end."""
        self._links.add(name)
        if len(self._links) > MOST_LINKS:
            raise self.refusal(f"it holds more than {MOST_LINKS} links; split it")
        return name
