"""The timeline as one typed table, for Parquet and pandas."""

import json
from collections.abc import Iterable

import pyarrow as pa

from dissectors import Field
from dissectors.core.spans import Ints
from sniff.decode.batch import Batch
from sniff.decode.catalog import Catalog
from sniff.decode.columns import CHECKSUM_FIELDS, ROW_NAMES

TIME = pa.field("time", pa.timestamp("us", "UTC"), metadata={"description": "time_ns as a date"})
_NEVER_NULL = {"no", "time_ns", "offset", "length"}


class FrameTables:
    """Shapes batches into tables. The schema grows as protocols turn up."""

    def __init__(self, catalog: Catalog, *, summary: bool, prefixes: Iterable[str] = ()) -> None:
        self._catalog, self._prefixes = catalog, set(prefixes)
        self._row_names = [name for name in ROW_NAMES if summary or name != "summary"]
        self._reshape()

    def table(self, batch: Batch) -> pa.Table:
        if not (prefixes := batch.prefixes) <= self._prefixes:
            self._prefixes |= prefixes
            self._reshape()
        columns = [batch[name] for name in self._names]
        columns.insert(1, times_of(batch.numbers("time_ns")))
        return pa.Table.from_arrays(columns, schema=self.schema)

    def widen(self, table: pa.Table) -> pa.Table:
        """An earlier table with the columns that have turned up since."""
        return widen(table, self.schema)

    def _reshape(self) -> None:
        checksums = [field.name for field in CHECKSUM_FIELDS]
        self._names = [*self._row_names, *checksums, *self._catalog.field_names(self._prefixes)]
        columns = [_column(self._catalog.fields[name]) for name in self._names]
        columns.insert(1, TIME)
        self.schema = pa.schema(columns, metadata={"pandas": _pandas_metadata(columns)})


def times_of(time_ns: Ints) -> pa.Array:
    return pa.array(time_ns // 1000).view(TIME.type)


def widen(table: pa.Table, schema: pa.Schema) -> pa.Table:
    present = set(table.column_names)
    columns = [
        table[field.name] if field.name in present else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _column(field: Field) -> pa.Field:
    notes = {"description": field.doc, "unit": field.unit}
    metadata = {key: text for key, text in notes.items() if text}
    return pa.field(field.name.replace(".", "_"), field.type, metadata=metadata)


def _pandas_metadata(columns: list[pa.Field]) -> str:
    """Without this, pandas reads integers with gaps as floats, and flags with gaps as objects."""
    described = [
        {
            "name": column.name,
            "field_name": column.name,
            "pandas_type": str(column.type),
            "numpy_type": _nullable_dtype(column.type),
            "metadata": None,
        }
        for column in columns
        if column.name not in _NEVER_NULL
        and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type))
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": described})


def _nullable_dtype(declared: pa.DataType) -> str:
    if pa.types.is_boolean(declared):
        return "boolean"
    return str(declared).replace("uint", "UInt").replace("int", "Int")
