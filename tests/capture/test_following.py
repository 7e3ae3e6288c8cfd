import os
import queue
import threading
import zlib

import pytest

from sniff.capture import fileset
from sniff.capture.opening import Capture, Source
from sniff.capture.records import Read
from sniff.capture.writer import CaptureEncoder
from sniff.errors import InputError
from tests.capture.reading import singles
from tests.support import write_capture

END = "end"
A, B, C = (Read(i, "link", "rx", bytes([i])) for i in (1, 2, 3))


class Watcher:
    def __init__(self, source, follow):
        self.warnings, self.queue = [], queue.Queue()
        self.capture = Capture(source, notify=str, warn=self.warnings.append, follow=follow)
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self):
        try:
            for record in self.capture.records():
                for single in singles(record):
                    self.queue.put(single)
        except InputError as error:
            self.queue.put(error)
        self.queue.put(END)

    def next(self):
        return self.queue.get(timeout=30)


@pytest.fixture
def watch():
    watchers = []

    def watch(*paths, follow=False, **options):
        watchers.append(Watcher(Source(tuple(map(str, paths)), **options), follow))
        return watchers[-1]

    yield watch
    for watcher in watchers:
        watcher.capture.close()


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    return tmp_path / "fifo"


def test_a_file_is_followed_from_empty_and_a_cut_tail_is_awaited(tmp_path, watch):
    encoder = CaptureEncoder()
    with (tmp_path / "live").open("wb", buffering=0) as file:
        watcher = watch(file.name, follow=True)
        assert watcher.capture.live
        first, second = encoder.start() + encoder.encode(A), encoder.encode(B)
        for byte in first + second[:20]:
            file.write(bytes([byte]))
        assert watcher.next() == A
        file.write(second[20:] + second[:20])
        assert watcher.next() == B
    watcher.capture.close()
    assert watcher.next() == END
    assert watcher.warnings == []


@pytest.mark.parametrize(
    ("harm", "word"), [(os.unlink, "disappeared"), (lambda p: os.truncate(p, 10), "shrank")]
)
def test_following_ends_when_the_file_goes(tmp_path, watch, harm, word):
    watcher = watch(write_capture(tmp_path / "live", [A]), follow=True)
    assert watcher.next() == A
    harm(tmp_path / "live")
    assert watcher.next() == END
    assert word in watcher.warnings[0]


def test_following_moves_through_a_ring(tmp_path, watch):
    base = tmp_path / "night.pcapng"
    write_capture(fileset.member_path(base, 1), [A])
    watcher = watch(base, follow=True)
    assert watcher.next() == A
    write_capture(fileset.member_path(base, 2), [B])
    fileset.member_path(base, 1).unlink()
    assert watcher.next() == B
    assert watcher.warnings == []
    write_capture(fileset.member_path(base, 5), [C])
    fileset.member_path(base, 2).unlink()
    assert watcher.next().kind == "data_lost"
    assert watcher.next() == C
    assert "2 files are missing" in watcher.warnings[0]


def test_a_fifo_without_a_writer_can_be_closed(fifo, watch):
    watcher = watch(fifo)
    assert watcher.capture.live
    assert watcher.capture.progress() is None
    watcher.capture.close()
    assert watcher.next() == END


def pcapng_piece():
    encoder = CaptureEncoder()
    return encoder.start() + encoder.encode(Read(1, "link", "rx", b"\x7e\x01"))


def gzip_piece():
    packer = zlib.compressobj(wbits=31)
    return packer.compress(pcapng_piece()) + packer.flush(zlib.Z_SYNC_FLUSH)


@pytest.mark.parametrize(
    "piece",
    [
        pcapng_piece(),
        gzip_piece(),
        b"\x7e\x01",
        b"TX: 7E 01\n",
        b"00000000: 7e01   ~.\n",
        b"> 2026/12/20 06:18:34.000429839  length=2 from=0 to=1\n 7e 01\n",
    ],
    ids=["pcapng", "gzip", "raw", "hex", "xxd", "socat"],
)
def test_a_pipe_gives_a_record_before_more_arrives(fifo, watch, piece):
    watcher = watch(fifo)
    with fifo.open("wb", buffering=0) as pipe:
        pipe.write(piece)
        assert watcher.next().data == b"\x7e\x01"
    assert watcher.next() == END


def test_a_silent_side_does_not_hold_up_the_other(tmp_path, watch):
    tx, rx = write_capture(tmp_path / "tx", [B]), write_capture(tmp_path / "rx", [])
    watcher = watch(tx=str(tx), rx=str(rx), follow=True)
    assert watcher.next() == Read(2, "serial", "tx", b"\2")
    watcher.capture.close()
    assert watcher.next() == END


def test_a_live_input_is_refused_while_reading(fifo, watch):
    watcher = watch(fifo)
    fifo.write_bytes(b"%PDF-1.4")
    assert "PDF" in str(watcher.next())
