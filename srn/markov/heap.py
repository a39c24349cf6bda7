"""A binary heap of integers, for kernels."""

from __future__ import annotations

from srn.native.arguments import Indices, Ints
from srn.native.kernel import helper


@helper
def push(heap: Indices | Ints, size: int, item: int) -> None:
    """Add `item` to a heap of `size` items."""
    while size and heap[(size - 1) >> 1] > item:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = item


@helper
def pop(heap: Indices | Ints, size: int) -> int:
    """Take the least of `size` items."""
    least: int = heap[0]
    size -= 1
    item = heap[size]
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= item:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item
    return least
