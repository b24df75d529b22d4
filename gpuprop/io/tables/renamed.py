"""A table with other names for some of its columns."""

from collections.abc import Collection, Iterator, Mapping

from gpuprop.io.tables.table import Block, Table


class RenamedTable(Table):
    def __init__(self, table: Table, new_names: Mapping[str, str]) -> None:
        self.path, self.settings, self._table, self._new = table.path, table.settings, table, new_names
        self.names = [new_names.get(name, name) for name in table.names]

    def expect_own_text(self) -> None:
        self._table.expect_own_text()

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        old = dict(zip(self.names, self._table.names, strict=True))
        for block in self._table.blocks([old[name] for name in numeric], [old[name] for name in others]):
            yield {self._new.get(name, name): column for name, column in block.items()}
