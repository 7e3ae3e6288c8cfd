"""Open a capture and keep everything that it gives and says."""

from dataclasses import dataclass, field

from sniff.capture.opening import Capture, Source
from sniff.capture.records import LineEvent, Read, Reads


@dataclass
class Result:
    records: list = field(default_factory=list)
    notices: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    timed: bool = True

    @property
    def reads(self):
        return [record for record in self.records if isinstance(record, Read)]

    @property
    def events(self):
        return [(r.kind, r.detail) for r in self.records if isinstance(r, LineEvent)]

    @property
    def data(self):
        return b"".join(read.data for read in self.reads)

    @property
    def streams(self):
        found = {}
        for read in self.reads:
            found.setdefault((read.link, read.direction), bytearray()).extend(read.data)
        return found

    @property
    def sides(self):
        return {direction: data for (_, direction), data in self.streams.items()}

    def warned(self, words):
        return any(words in warning for warning in self.warnings)


def singles(record):
    return list(record) if isinstance(record, Reads) else [record]


def load(*paths, **options):
    result = Result()
    source = Source(tuple(map(str, paths)), **options)
    capture = Capture(source, notify=result.notices.append, warn=result.warnings.append)
    result.records = [single for record in capture.records() for single in singles(record)]
    result.timed = capture.timed
    return result
