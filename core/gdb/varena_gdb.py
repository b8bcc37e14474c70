"""Has gdb print a varena::Vector as it prints a std::vector."""

from collections.abc import Iterator

import gdb


class VectorPrinter:
    def __init__(self, vector: gdb.Value) -> None:
        storage = vector["storage_"]
        self._first = storage["begin_"]
        self._length = int(storage["end_"] - self._first)
        self._capacity = int(storage["limit_"] - self._first)

    def to_string(self) -> str:
        return f"varena::Vector of length {self._length}, capacity {self._capacity}"

    def children(self) -> Iterator[tuple[str, gdb.Value]]:
        return ((f"[{index}]", self._first[index]) for index in range(self._length))

    def display_hint(self) -> str:
        return "array"


def _find_printer(value: gdb.Value) -> VectorPrinter | None:
    if value.type.strip_typedefs().code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
        value = value.referenced_value()
    name = value.type.strip_typedefs().unqualified().tag or ""
    return VectorPrinter(value) if name.startswith("varena::Vector<") and name.endswith(">") else None


gdb.pretty_printers.append(_find_printer)
