"""What a table and a cluster's table share as mappings."""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView

from .keys import Key
from .wire import Value


class StreamingMapping(MutableMapping[Key, Value]):
    """Gives items() and values() in one pass, where a plain mapping would get each key in turn."""

    def records(self) -> Iterator[tuple[bytes, Value]]:
        raise NotImplementedError

    def items(self) -> ItemsView[Key, Value]:
        table = self

        class Items(ItemsView[Key, Value]):
            def __iter__(self) -> Iterator[tuple[Key, Value]]:
                return table.records()

        return Items(self)

    def values(self) -> ValuesView[Value]:
        table = self

        class Values(ValuesView[Value]):
            def __iter__(self) -> Iterator[Value]:
                return (value for _, value in table.records())

        return Values(self)
