"""Turn the damage on a link's wires into findings: its causes, and what is left unexplained."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dissectors import Status
from dissectors.core.fields import Severity
from dissectors.core.spans import Mask
from sniff.decode.catalog import Catalog
from sniff.decode.fallbacks import LINE
from sniff.diagnose import baud, signs
from sniff.diagnose.bits import can_locate
from sniff.diagnose.causes import Cause, Inquiry
from sniff.diagnose.faults import FLIPPED, Fault, Lost
from sniff.diagnose.findings import Diagnosis, Tally, examples
from sniff.diagnose.wire import Wire
from sniff.diagnose.words import counted, listed, percent
from sniff.printable import printable


class _Share(NamedTuple):
    """A cause's part of one wire's damage."""

    direction: str
    inquiry: Inquiry
    cause: Cause
    tally: Tally


def findings(
    wires: Mapping[str, Wire], catalog: Catalog, where: str, gaps: bool
) -> Iterator[Diagnosis]:
    """`wires` are by direction; `gaps` says that the listener itself lost bytes."""
    wires = {direction: wire.finished() for direction, wire in wires.items()}
    spoken = {
        catalog.grammars[number].family
        for wire in wires.values()
        for number in np.flatnonzero(wire.seen)
        if number > LINE
    }
    grammars = {
        number: catalog.grammars[number]
        for family, members in catalog.families.items()
        for number in members
        if family in spoken or not spoken
    }
    suspected = {way: found for way, wire in wires.items() if (found := baud.suspicion(wire))}
    yield from _suspicions(suspected, wires, where)
    inquiries = {
        direction: Inquiry(wire, grammars, established=bool(spoken))
        for direction, wire in wires.items()
        if direction not in suspected
    }
    for direction, inquiry in inquiries.items():
        yield from _line_ends(inquiry, f" on {direction}{where}")
    for inquiry in inquiries.values():
        inquiry.peers = [other for other in inquiries.values() if other is not inquiry]
    for stage in (Inquiry.find_faults, Inquiry.extend_faults, Inquiry.find_loss):
        for inquiry in inquiries.values():
            stage(inquiry)
    shares: dict[str, list[_Share]] = {}
    for direction, inquiry in inquiries.items():
        for cause in inquiry.causes:
            share = _Share(direction, inquiry, cause, _estimate(inquiry, _frames(inquiry, cause)))
            name = cause.what.message if isinstance(cause.what, Fault) else cause.what.description
            shares.setdefault(name, []).append(share)
    for found in shares.values():
        if found := [share for share in found if share.tally.count]:
            yield _cause(found, where, gaps)
    yield from _leftovers(inquiries, where, bool(spoken))


def _suspicions(
    suspected: Mapping[str, baud.Suspicion], wires: Mapping[str, Wire], where: str
) -> Iterator[Diagnosis]:
    for code in dict.fromkeys(found.code for found in suspected.values()):
        ways = [way for way, found in suspected.items() if found.code == code]
        tally = sum((own for way in ways for own in wires[way].incidents.values()), Tally())
        _, message, evidence, advice = suspected[max(ways, key=lambda way: wires[way].census.size)]
        message = message.format(wires=f"on {listed(ways)}{where}")
        yield Diagnosis(code, "warning", tally.count, tally.rows, message, evidence, advice)


def _line_ends(inquiry: Inquiry, place: str) -> Iterator[Diagnosis]:
    """Text protocols survive a translated line end, but a stricter receiver may not."""
    wire = inquiry.wire
    if doubled := signs.doubled_line_ends(wire):
        fault, count, evidence = doubled
        inquiry.unexplained &= np.array(
            [bool(i.data.strip(b"\r\n")) for i in inquiry.incidents], bool
        )
        count = min(count, wire.shown.count)
        message = fault.message.format(frames=counted(count, "line") + place)
        yield Diagnosis(
            fault.code, "warning", count, wire.shown.rows, message, evidence, fault.advice
        )


def _frames(inquiry: Inquiry, cause: Cause) -> Mask:
    """The cause's incidents, without those that are only the second half of another."""
    mask = cause.claimed.copy()
    for index, mend in cause.outcome.mends.items():
        incident = inquiry.incidents[index]
        mask[index] &= not (incident.follows_damage and mend.piece == incident.sequel)
    return mask


def _estimate(inquiry: Inquiry, mask: Mask) -> Tally:
    """How many selected incidents these sampled ones stand for."""
    wire = inquiry.wire
    drawn = {incident.no for incident in wire.selected_sample}
    numbers = [i.no for i, on in zip(inquiry.incidents, mask, strict=True) if on and i.no in drawn]
    total = sum(tally.count for tally in wire.incidents.values())
    return Tally(round(len(numbers) * total / max(len(drawn), 1)), examples(numbers))


def _is_sampled(inquiry: Inquiry) -> bool:
    wire = inquiry.wire
    return sum(tally.count for tally in wire.incidents.values()) > len(wire.selected_sample)


def _cause(shares: list[_Share], where: str, gaps: bool) -> Diagnosis:
    what, tally = shares[0].cause.what, sum((share.tally for share in shares), Tally())
    claimed = [s.inquiry.incidents[i] for s in shares for i in np.flatnonzero(s.cause.claimed)]
    framed = sum(incident.protocol > LINE for incident in claimed) >= len(claimed) / 2
    frames = "about " * any(_is_sampled(s.inquiry) and not s.cause.claimed.all() for s in shares)
    frames += counted(tally.count, "frame" if framed else "row")
    frames += f" on {listed(share.direction for share in shares)}{where}"
    if isinstance(what, Fault):
        code, message, advice = what.code, what.message.format(frames=frames), what.advice
        remedy = what.remedy
    else:
        code, message = "checksum_variant", f"the checksum of {frames} {what.description}"
        remedy, advice = (
            "Computing it that way",
            "Correct the sender, or make the receiver expect this.",
        )
    if isinstance(what, Lost):
        evidence = [_loss(shares)]
        advice = "The listener lost bytes too: rule that out first. " * gaps + advice
    else:
        evidence = [
            _experiment(shares, remedy),
            max(shares, key=lambda s: s.tally.count).cause.mark,
        ]
    if what is FLIPPED:
        evidence.append(_which_bit(shares))
    text = printable(" ".join(filter(None, evidence)))
    return Diagnosis(code, "error", tally.count, tally.rows, printable(message), text, advice)


def _experiment(shares: list[_Share], remedy: str) -> str:
    mends = [m for s in shares for i, m in s.cause.outcome.mends.items() if s.cause.claimed[i]]
    proven = [mend.checksum.name for mend in mends if mend.checksum]
    if not mends:
        return ""
    damaged = sum(len(share.inquiry.incidents) for share in shares)
    among = (
        f"of {damaged} {'sampled' if any(_is_sampled(s.inquiry) for s in shares) else 'damaged'}"
    )
    if len(proven) < len(mends) / 2:
        return (
            f"{remedy} makes {len(mends)} {among} frames well formed; no checksum can confirm it."
        )
    chance = sum(float(np.minimum(share.cause.outcome.chance, 1).sum()) for share in shares)
    if chance >= len(proven):
        return ""
    expected = f"{chance:.0f}" if chance >= 10 else f"{chance:.2g}" if chance >= 0.01 else "none"
    return f"{remedy} mends {len(proven)} {among} frames, where chance would mend {expected}."


def _loss(shares: list[_Share]) -> str:
    counts = np.zeros(3, np.int64)
    for _, inquiry, cause, _ in shares:
        one, short = inquiry.experiments.one_byte_short, inquiry.experiments.cut
        counts += [(cause.claimed & mask).sum() for mask in (one, short & ~one, ~short & ~one)]
    texts = ("{} just one byte short", "{} cut short", "{} mended by putting back a byte")
    parts = [text.format(count) for text, count in zip(texts, counts, strict=True) if count]
    damaged = sum(len(share.inquiry.incidents) for share in shares)
    sampled = any(_is_sampled(share.inquiry) for share in shares)
    return (
        f"Of {counted(damaged, 'sampled frame' if sampled else 'damaged frame')}: {listed(parts)}."
    )


def _which_bit(shares: list[_Share]) -> str:
    located, weak = {}, ""
    for _, inquiry, cause, _ in shares:
        for index, mend in cause.outcome.mends.items():
            incident = inquiry.incidents[index]
            if mend.checksum and not can_locate(mend.checksum, len(mend.piece.data)):
                weak = f"The {mend.checksum.name} is too weak to tell which bit."
            elif len(mend.repairs) == 1 and cause.claimed[index] and incident.selected:
                offset, bit = divmod(int(mend.repairs[0]), 8)
                if mend.piece != incident.sequel and offset < incident.first_row_size:
                    located[incident.no] = offset, bit
    if not located:
        return weak
    row = min(located)
    offset, bit = located[row]
    text = f"In row {row} it is bit {bit} of the byte at offset {offset}"
    always = len(located) >= 4 and len({place[1] for place in located.values()}) == 1
    text += "; it is that bit of a byte every time" * always
    return text + ", as when the baud rates differ a little" * (always and bit == 7) + "."


_LEFTOVERS: dict[Status, tuple[Severity, str, str]] = {
    Status.BAD_CHECKSUM: ("error", "frame", "with a bad checksum"),
    Status.MALFORMED: ("error", "malformed frame", ""),
    Status.TRUNCATED: ("error", "frame", "cut short"),
    Status.UNDECODED: ("warning", "row", "of unknown bytes"),
}


def _leftovers(inquiries: Mapping[str, Inquiry], where: str, spoken: bool) -> Iterator[Diagnosis]:
    for status, (severity, noun, trait) in _LEFTOVERS.items():
        tallies = {way: _left(inquiry, status) for way, inquiry in inquiries.items()}
        tally, name = sum(tallies.values(), Tally()), status.name.lower()
        if not tally.count:
            continue
        ways = [way for way, own in tallies.items() if own.count]
        about = any(inquiries[way].causes and _is_sampled(inquiries[way]) for way in ways)
        words = ("about" * about, counted(tally.count, noun), trait, f"on {listed(ways)}{where}")
        evidence = "No fault that was tried explains this; several may have struck at once."
        advice = f"sniff decode FILE -V -Y 'status == {name}'"
        if not spoken:
            censuses = [inquiries[way].wire.census for way in ways]
            share = percent(sum(c.damaged.sum() for c in censuses), sum(c.size for c in censuses))
            evidence = f"That is {share} of the bytes, and no dissector finds a frame."
            advice = "Check the baud rate. For a protocol that sniff lacks, run sniff guess."
        message = " ".join(filter(None, words))
        yield Diagnosis(name, severity, tally.count, tally.rows, message, evidence, advice)
    cut = sum((inquiry.wire.cut_off for inquiry in inquiries.values()), Tally())
    yield Diagnosis(
        "cut_by_capture",
        "info",
        cut.count,
        cut.rows,
        f"the capture{where} starts or ends inside a frame",
        "That is no fault of the link.",
        "To have whole frames, start and stop recording while the link is quiet.",
    )


def _left(inquiry: Inquiry, status: Status) -> Tally:
    own = np.array([incident.status == status for incident in inquiry.incidents], bool)
    if inquiry.unexplained.all():
        return inquiry.wire.incidents[status]
    return _estimate(inquiry, own & inquiry.unexplained)
