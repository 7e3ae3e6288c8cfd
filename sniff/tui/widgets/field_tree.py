"""The selected row's findings and fields."""

from collections.abc import Sequence

from sniff.printable import printable
from sniff.tui import styles
from sniff.tui.model.details import Item
from sniff.tui.widgets.bar import Segments, said, wrapped
from sniff.tui.widgets.pane import Blocks


class FieldTree(Blocks):
    items: Sequence[Item] = ()
    _key = ""
    """The line that the user chose, to which the cursor returns in each row that has it."""

    @property
    def item(self) -> Item | None:
        return self.items[self.cursor] if self.items else None

    @property
    def was_chosen(self) -> bool:
        """False if the cursor merely rests on the first line."""
        return self.item is not None and self.item.key == self._key

    def fill(self, items: Sequence[Item]) -> None:
        self.items = items
        self.show([self._block(item) for item in items])
        self.scroll_top(0)
        self.place(next((i for i, item in enumerate(items) if item.key == self._key), 0))

    def choose(self, index: int) -> None:
        self.place(index)
        self._key = self.items[self.cursor].key

    def move_to(self, item: int) -> None:
        if self.items:
            self.choose(item)
            self.moved()

    def on_resize(self) -> None:
        self.show([self._block(item) for item in self.items])
        self.scroll_top(0)
        self.place(self.cursor)

    def _block(self, item: Item) -> list[Segments]:
        if item.look == "heading":
            return [[said(f" {item.text}", styles.BOLD)]]
        sign, style = styles.SEVERITIES.get(item.look, (" ", styles.PLAIN))
        text = printable(f"[{item.text}]" if item.look == "derived" else item.text)
        first, *rest = (
            [text] if len(text) <= self.width - 3 else wrapped(text, self.width - 3, "  ")
        )
        name, colon, value = first.partition(":")
        head = [said(f" {sign} {name}{colon}", style or styles.ACCENT), said(value, style)]
        return [head, *([said(f"   {line}", style)] for line in rest)]
