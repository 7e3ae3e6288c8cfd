"""Read a construct layout over many frames at once.

construct parses about 30,000 frames a second. Here each member becomes one NumPy step that moves
a cursor in every frame, which also yields the byte ranges of the field tree. Members with no such
step go to construct itself, frame by frame.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import construct as con
import numpy as np
import pyarrow as pa

from dissectors.core import context
from dissectors.core.fields import Field, arrow_type
from dissectors.core.members import Member, Number, among
from dissectors.core.reading import Cell, Reading, crashes
from dissectors.core.spans import Ints, Mask, Spans, list_array, unsigned

Step = Callable[[Reading, Mask], object]
Size = Callable[[Reading, Mask], Ints]


class Layout:
    def __init__(self, struct: Any, key: str | None = None) -> None:
        """`key` names a field that the message table judges instead; "" is the first."""
        self._key = key
        self.fields: dict[str, Field] = {}
        self.open_ended = False
        """Its size depends on how many bytes there are."""
        self.greedy = False
        """It takes any number of them."""
        if struct is not None and not isinstance(struct, con.Construct):
            raise TypeError(f"a layout is a construct Struct or a Parser, not {struct!r}")
        self._step = self._compile(Member(None).peel(struct or con.Struct()), "")

    def read(self, reading: Reading) -> None:
        """Go on from the reading's cursor."""
        self._step(reading, np.ones(len(reading.bodies), bool))

    def _compile(self, member: Member, scope: str) -> Step:
        leaf = member.leaf
        if number := Number.of(leaf):
            return self._number(member, scope, number)
        if isinstance(leaf, con.Struct):
            inner = f"{scope}{member.name}." if member.name else scope
            steps = [self._compile(Member(None).peel(sub), inner) for sub in leaf.subcons]
            return lambda reading, active: [step(reading, active) for step in steps]
        if isinstance(leaf, con.Select) and leaf.subcons[1:] == [con.Pass]:
            self.open_ended = True
            return _optional(self._compile(member.peel(leaf.subcons[0]), scope))
        if isinstance(leaf, con.IfThenElse) and leaf.elsesubcon is con.Pass:
            step = self._compile(member.peel(leaf.thensubcon), scope)
            return lambda reading, active: step(
                reading, active & (_evaluate(leaf.condfunc, reading, scope, active) != 0)
            )
        if isinstance(leaf, con.Padded) and leaf.subcon is con.Pass:
            return lambda reading, active: _take(
                reading, _evaluate(leaf.length, reading, scope, active), active
            )
        if isinstance(leaf, con.Computed):
            return self._computed(member, scope)
        return (
            self._bits(member, scope)
            or self._sequence(member, scope)
            or self._foreign(member, scope)
        )

    def _declare(self, member: Member, scope: str, declared: Any) -> Callable[..., None]:
        """Add the member's field, and return the function that stores its cell."""
        if not member.name:
            return lambda reading, cell: None
        name = scope + member.name
        self.fields[name] = member.field(name, declared)
        return lambda reading, cell: reading.cells.__setitem__(name, cell)

    def _number(self, member: Member, scope: str, number: Number) -> Step:
        keep = self._number_keeper(member, scope, number)

        def step(reading: Reading, active: Mask) -> None:
            start, end, present = _take(reading, number.size, active)
            data = reading.bodies.data
            keep(reading, Cell(start, end, present, lambda: number.gather(data, start)))

        return step

    def _number_keeper(
        self, member: Member, scope: str, number: Number
    ) -> Callable[[Reading, Cell], None]:
        store = self._declare(member, scope, member.number_type(number))
        is_key = self._key is not None and scope + member.name == (
            self._key or next(iter(self.fields), None)
        )

        def keep(reading: Reading, cell: Cell) -> None:
            if not is_key:
                member.judge(reading, cell, number.bits)
            place = cell.start, cell.end, cell.present
            store(reading, Cell(*place, lambda: member.shown(cell.values), numbers=cell))

        return keep

    def _bits(self, member: Member, scope: str) -> Step | None:
        leaf = member.leaf
        is_bits = isinstance(leaf, con.Transformed) and leaf.decodefunc is con.lib.bytes2bits
        if not (is_bits and isinstance(leaf.subcon, con.Struct) and leaf.decodeamount <= 8):
            return None
        parts = [Member(None).peel(sub) for sub in leaf.subcon.subcons]
        numbers = [number for part in parts if (number := _bit_number(part.leaf))]
        if len(numbers) < len(parts):
            return None
        inner = f"{scope}{member.name}." if member.name else scope
        keepers = [self._number_keeper(p, inner, n) for p, n in zip(parts, numbers, strict=True)]

        def step(reading: Reading, active: Mask) -> None:
            start, _, present = _take(reading, leaf.decodeamount, active)
            word, used = unsigned(reading.bodies.data, start, leaf.decodeamount, "big"), 0
            for keep, number in zip(keepers, numbers, strict=True):
                first, used = start + used // 8, used + number.bits
                load = _bit_loader(word, 8 * leaf.decodeamount - used, number)
                keep(reading, Cell(first, start + -(-used // 8), present, load))

        return step

    def _sequence(self, member: Member, scope: str) -> Step | None:
        """Bytes or a list of numbers: counted, prefixed by their size, or all that is left."""
        leaf, prefix = member.leaf, None
        if isinstance(leaf, con.Prefixed) and not leaf.includelength:
            prefix, leaf = leaf.lengthfield, leaf.subcon
        elif isinstance(leaf, con.FocusedSeq) and leaf.parsebuildfrom == "items":
            prefix, leaf = leaf.subcons[0], leaf.subcons[1].subcon
        is_bytes = leaf is con.GreedyBytes or isinstance(leaf, con.Bytes)
        if not (is_bytes or isinstance(leaf, con.Array | con.GreedyRange)):
            return None
        item = member if is_bytes else member.peel(leaf.subcon)
        number = Number("u", 8) if is_bytes else Number.of(item.leaf)
        if number is None or not (size := self._size(leaf, prefix, number.size, scope)):
            return None
        declared = pa.binary() if is_bytes else pa.list_(item.number_type(number))
        store = self._declare(item, scope, declared)

        def step(reading: Reading, active: Mask) -> None:
            start, end, present = _take(reading, size(reading, active), active)
            safe = np.minimum(start, reading.bodies.end)
            spans = Spans(reading.bodies.data, safe, np.where(present, end, safe))
            load = spans.to_arrow if is_bytes else _list_loader(item, number, spans, reading)
            if member.constant is not None:
                reading.wrong |= present & ~_equal(spans, member.constant)
            store(reading, Cell(start, end, present, load))

        return step

    def _size(self, leaf: Any, prefix: Any, item_size: int, scope: str) -> Size | None:
        count = getattr(leaf, "count", getattr(leaf, "length", None))
        if prefix is not None:
            number = Number.of(Member(None).peel(prefix).leaf)
            return _prefixed_size(number, 1 if count is None else item_size) if number else None
        if count is not None:
            return lambda reading, active: _evaluate(count, reading, scope, active) * item_size
        self.open_ended = self.greedy = True
        return lambda reading, _: (
            np.maximum(reading.bodies.end - reading.cursor, 0) // item_size * item_size
        )

    def _computed(self, member: Member, scope: str) -> Step:
        declared = arrow_type(member.value.type or float)
        store, source = self._declare(member, scope, declared), member.value.field.source

        def step(reading: Reading, active: Mask) -> None:
            present = active & (reading.cursor <= reading.bodies.end)
            failures: dict[int, BaseException] = {}
            so_far = dataclasses.replace(reading, cells=dict(reading.cells), remarks=[])
            load = partial(
                context.compute, member.leaf.func, so_far, scope, present, declared, failures
            )
            place = reading.cells.get(source)
            start, end = (place.start, place.end) if place else (reading.cursor, reading.cursor)
            store(reading, cell := Cell(start, end, present, load))
            # Nothing is computed until the value or the findings are wanted.
            reading.remarks.append(lambda: crashes(failures if len(cell.values) else {}))

        return step

    def _foreign(self, member: Member, scope: str) -> Step:
        declared = arrow_type(member.value.type or context.probe_type(member.leaf))
        store = self._declare(member, scope, declared)
        return lambda reading, active: store(
            reading, context.parse_each(member.leaf, declared, reading, scope, active)
        )


def _take(reading: Reading, size: int | Ints, active: Mask) -> tuple[Ints, Ints, Mask]:
    start = reading.cursor
    if not isinstance(size, int):
        reading.wrong |= active & (size < 0) & (start <= reading.bodies.end)
        size = np.maximum(size, 0)
    reading.cursor = start + (size if active.all() else size * active)
    return start, reading.cursor, active & (reading.cursor <= reading.bodies.end)


def _evaluate(expression: Any, reading: Reading, scope: str, active: Mask) -> Ints:
    alive = active & (reading.cursor <= reading.bodies.end)
    return context.evaluate(expression, reading, scope, alive).astype(np.int64) * alive


def _prefixed_size(number: Number, unit: int) -> Size:
    def size(reading: Reading, active: Mask) -> Ints:
        start, _, present = _take(reading, number.size, active)
        return np.where(present, number.gather(reading.bodies.data, start), 0) * np.int64(unit)

    return size


def _optional(step: Step) -> Step:
    def attempt(reading: Reading, active: Mask) -> None:
        cursor, wrong, known = reading.cursor, reading.wrong.copy(), set(reading.cells)
        step(reading, active)
        failed = active & ((reading.wrong & ~wrong) | (reading.cursor > reading.bodies.end))
        reading.cursor, reading.wrong = np.where(failed, cursor, reading.cursor), wrong
        for name in reading.cells.keys() - known:
            reading.cells[name].present = reading.cells[name].present & ~failed

    return attempt


def _bit_number(leaf: Any) -> Number | None:
    if leaf is con.Flag:
        return Number("b", 1)
    if isinstance(leaf, con.Padded) and leaf.subcon is con.Pass:
        return Number("u", leaf.length)
    if isinstance(leaf, con.BitsInteger) and not leaf.swapped:
        return Number("i" if leaf.signed else "u", leaf.length)
    return None


def _bit_loader(word: Any, shift: int, number: Number) -> Callable[[], Any]:
    return lambda: number.convert(word >> shift & (1 << number.bits) - 1)


def _list_loader(item: Member, number: Number, spans: Spans, reading: Reading) -> Callable[[], Any]:
    counts = spans.length // number.size

    def numbers() -> Any:
        data = Spans(spans.data, spans.start, spans.start + counts * number.size).packed().data
        return number.gather(data, np.arange(0, len(data), number.size))

    if item.valid is not None:
        flat = numbers()
        outside = np.flatnonzero(~among(flat, item.valid))
        rows, first = np.unique(np.cumsum(counts).searchsorted(outside, "right"), return_index=True)
        item.complain(reading, rows, flat[outside[first]])
    return lambda: list_array(item.shown(numbers()), counts)


def _equal(spans: Spans, constant: bytes) -> Mask:
    equal = np.ones(len(spans), bool)
    for at, byte in enumerate(constant):
        equal &= spans.number(at) == byte
    return equal
