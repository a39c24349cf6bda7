"""Binary decision diagrams of millions of nodes (Brace, Rudell and Bryant, 1990).

An edge is twice a node, plus one for its negation; node 0 is false. No low edge is negated, so an
edge is even just if its function is false where all variables are. The same table holds families
of sets as zero-suppressed diagrams (Minato, 1993), in which 0 has no set and 1 has the empty one.

Work is handed over as a program, whose instruction i fills register i + 1. Register 0 holds false,
and an operand is twice a register, plus one for its negation.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from srn.diagrams.builder import DiagramTooLargeError
from srn.native import memory
from srn.native.arguments import Indices, Ints
from srn.native.kernel import Kernel, helper, multiply, prefetch
from srn.progress import report

#: The instructions, on operands a and b: their conjunction; the sets of a that hold no set of b,
#: whose sets are minimal; and the function or family that is a without a variable and b with it.
AND, WITHOUT, TEST, FAMILY = range(4)
#: The variable of a terminal, which comes after all others.
_LAST = 2**31 - 1
#: A program is given up after so many steps, which take some minutes.
MOST_STEPS = 10**9

#: The table starts with so many nodes. Edges must fit in 31 bits.
_LEAST_NODES, _MOST_NODES = 2**8, 2**28
#: A node takes this much: its own words, a bucket and its share of the cache.
_NODE_BYTES, _NODES_AN_ENTRY = 28, 2
#: Copying a diagram out takes the first for each edge, and working with it the second a node.
_LABEL_BYTES, _ROW_BYTES = 4, 120
#: A kernel's call takes at most so many steps, each worth so many interpreted ones.
_STEPS_A_CALL, _WORK_A_STEP = 2**22, 60
_MIXERS = 0x2545F4914F6CDD1D, 0x1B03738712FAD5C9, 0x3C79AC492BA7B653
# The words of a table's `state`, and those of a frame on its stack.
_COUNT, _NEXT, _DEPTH, _STEPS = range(4)
_FRAME = 7


class Nodes(NamedTuple):
    """A diagram with no negated edge. Nodes 0 and 1 are the terminals, and node i + 2 is row i."""

    variables: Indices
    lows: Indices
    highs: Indices
    roots: Indices


class Operand(NamedTuple):
    """What a step of `by_node` works on."""

    of: Literal["node", "low", "high"]
    step: int
    negated: bool = False


class _Table(NamedTuple):
    #: Four words a node: its variable, its two edges, and the next node in its bucket.
    nodes: Indices
    buckets: Indices
    #: Four words an entry: two operands, the instruction and the result.
    cache: Indices
    stack: Indices
    state: Ints
    size: int


class Run:
    """A program on its way, in a table of its own. It can be paused, to race against others."""

    def __init__(self, program: ArrayLike) -> None:
        """Each row of `program` is an instruction, its variable if it has one, and two operands."""
        self._program = np.ascontiguousarray(program, np.int32).reshape(-1, 4)
        self._registers = np.zeros(len(self._program) + 1, np.int32)
        stack = np.zeros(_FRAME * (int(self._program[:, 1].max(initial=0)) + 3), np.int32)
        none = np.zeros(4, np.int32)
        self._table = _Table(none, none, none, stack, np.array([1, 0, 0, 0], np.int64), 1)
        self._table.nodes[0] = _LAST

    @property
    def steps(self) -> int:
        """The work so far."""
        return int(self._table.state[_STEPS])

    @property
    def progress(self) -> float:
        """The share of the instructions that are done."""
        return int(self._table.state[_NEXT]) / len(self._program)

    def advance(self, until: float) -> bool:
        """Go on until the end, or until `steps` reaches a limit. Say whether it is the end."""
        state, length = self._table.state, len(self._program)
        while state[_NEXT] < length and self.steps < until:
            if state[_COUNT] == self._table.size:
                self._grow()
            steps = math.ceil(min(until - self.steps, _STEPS_A_CALL, max(self.steps, length)))
            _execute.sized(steps * _WORK_A_STEP)(
                self._table, self._program, length, self._registers, self.steps + steps
            )
        return bool(state[_NEXT] == length)

    def finished(self, most: float = MOST_STEPS) -> Run:
        """Go on to the end, or refuse."""
        if not self.advance(most):
            raise DiagramTooLargeError(f"its decision diagram takes over {most:,.0f} steps")
        return self

    def nodes(self, operands: ArrayLike) -> Nodes:
        """The diagram of some results, with each node after its children."""
        wanted, count = np.array(operands, np.int32), int(self._table.state[_COUNT])
        edges = self._registers[wanted >> 1] ^ (wanted & 1)
        require(2 * count * _LABEL_BYTES)
        labels = np.zeros(2 * count, np.int32)
        labels[edges] = 1
        size = _mark.sized(10 * count)(self._table.nodes, count, labels)
        require(size * _ROW_BYTES)
        found = Nodes._make([*np.empty((3, size), np.int32), edges])
        _copy.sized(10 * count)(self._table.nodes, count, labels, found)
        return found._replace(roots=labels[edges])

    def _grow(self) -> None:
        old = self._table
        size = max(_LEAST_NODES, old.size * (4 if old.size < _STEPS_A_CALL else 2))
        if size > _MOST_NODES:
            raise DiagramTooLargeError(f"its decision diagram has over {old.size:,} nodes")
        require(size * _NODE_BYTES)
        report(f"building a decision diagram: {old.size:,} nodes")
        nodes = np.empty(4 * size, np.int32)
        nodes[: len(old.nodes)] = old.nodes
        buckets, cache = np.zeros(size, np.int32), np.zeros(4 * size // _NODES_AN_ENTRY, np.int32)
        self._table = _Table(nodes, buckets, cache, old.stack, old.state, size)
        _rehash.sized(20 * old.size)(self._table, old.cache, len(old.cache) // 4)


def require(size: float) -> None:
    """Refuse to go on if `size` more bytes are not to be had."""
    if not memory.fits(size):
        raise DiagramTooLargeError("its decision diagram does not fit in this machine's memory")


def by_node(nodes: Nodes, *steps: tuple[int, Operand, Operand]) -> tuple[Indices, Indices]:
    """A program with the same `steps` for each node, and the operands of their results.

    A step works on earlier steps of the node or of its children. A terminal is its own result.
    """
    count, width = len(nodes.variables), len(steps)
    require(count * width * _NODE_BYTES)
    inner = 2 + 2 * np.arange(count * width).reshape(count, width)
    results = np.vstack([[0] * width, [1] * width, inner], dtype=np.int32)
    whose = {
        "node": np.arange(2, count + 2, dtype=np.int32),
        "low": nodes.lows,
        "high": nodes.highs,
    }
    program = np.empty((count, width, 4), np.int32)
    for k, (instruction, *operands) in enumerate(steps):
        program[:, k, 0], program[:, k, 1] = instruction, nodes.variables
        for column, (of, step, negated) in enumerate(operands, 2):
            program[:, k, column] = results[whose[of], step] ^ negated
    return program, results


@helper
def _hash(a: int, b: int, c: int, size: int) -> int:
    mixed = multiply(a, _MIXERS[0]) ^ multiply(b, _MIXERS[1]) ^ multiply(c, _MIXERS[2])
    return (mixed >> 30) & (size - 1)


@helper
def _entry(table: _Table, instruction: int, a: int, b: int) -> int:
    return 4 * _hash(a, b, instruction, table.size // _NODES_AN_ENTRY)


@helper
def _remember(table: _Table, instruction: int, a: int, b: int, result: int) -> None:
    at = _entry(table, instruction, a, b)
    table.cache[at], table.cache[at + 1] = a, b
    table.cache[at + 2], table.cache[at + 3] = instruction, result


@helper
def _node(table: _Table, family: bool, variable: int, low: int, high: int) -> int:
    """The edge to a node, which is made if it is new. There must be room for one."""
    if high == (0 if family else low):
        return low
    negated = 0 if family else low & 1
    low, high, nodes = low ^ negated, high ^ negated, table.nodes
    bucket = _hash(low, high, variable, table.size)
    at = 4 * table.buckets[bucket]
    while at and (nodes[at + 1] != low or nodes[at + 2] != high or nodes[at] != variable):
        at = 4 * nodes[at + 3]
    if not at:
        at = 4 * table.state[_COUNT]
        table.state[_COUNT] += 1
        nodes[at], nodes[at + 1], nodes[at + 2] = variable, low, high
        nodes[at + 3] = table.buckets[bucket]
        table.buckets[bucket] = at >> 2
    edge: int = (at >> 1) | negated
    return edge


@helper
def _cofactors(nodes: Indices, edge: int, variable: int, family: bool) -> tuple[int, int]:
    at = 4 * (edge >> 1)
    if nodes[at] != variable:
        return edge, 0 if family else edge
    return nodes[at + 1] ^ (edge & 1), nodes[at + 2] ^ (edge & 1)


@helper
def _known(table: _Table, instruction: int, a: int, b: int) -> int:
    """The result, if it is plain or in the cache; else -1. For AND, a is the lesser."""
    if instruction == AND:
        if a == 0 or a ^ b == 1:
            return 0
        if a == 1 or a == b:
            return b
    elif a == 0 or b == 1 or a == b:
        return 0
    elif b == 0 or a == 1:
        return a
    at, cache = _entry(table, instruction, a, b), table.cache
    found = cache[at] == a and cache[at + 1] == b and cache[at + 2] == instruction
    return cache[at + 3] if found else -1


@Kernel
def _execute(table: _Table, program: Indices, length: int, registers: Indices, until: int) -> None:
    """Go on with a program until it ends, the table is full, or the steps reach `until`.

    A frame holds two operands and their variable; a family whose supersets must leave the high
    result too, or 0; the high cofactors; and the low result, or -1. The frame on top holds only
    the operands of the work that comes next.
    """
    stack, nodes, state = table.stack, table.nodes, table.state
    row, top, steps = state[_NEXT], state[_DEPTH], state[_STEPS]
    while row < length and steps < until and state[_COUNT] < table.size:
        steps += 1
        instruction, a, b = program[4 * row], stack[top], stack[top + 1]
        family = instruction in (WITHOUT, FAMILY)
        if top == 0:
            a, b = program[4 * row + 2], program[4 * row + 3]
            a, b = registers[a >> 1] ^ (a & 1), registers[b >> 1] ^ (b & 1)
        if instruction >= TEST:
            result = _node(table, family, program[4 * row + 1], a, b)
        elif a < 0:  # The frame below has both its results.
            top -= _FRAME
            result = _node(table, family, stack[top + 2], stack[top + 6], b)
            _remember(table, instruction, stack[top], stack[top + 1], result)
        else:
            if a > b and not family:
                a, b = b, a
            result = _known(table, instruction, a, b)
            if result < 0:
                variable = min(nodes[4 * (a >> 1)], nodes[4 * (b >> 1)])
                a_low, a_high = _cofactors(nodes, a, variable, family)
                b_low, b_high = _cofactors(nodes, b, variable, family)
                if a_high > b_high and not family:
                    a_high, b_high = b_high, a_high
                prefetch(table.cache, _entry(table, instruction, a_high, b_high))
                prefetch(nodes, 4 * (a_high >> 1))
                prefetch(nodes, 4 * (b_high >> 1))
                prefetch(nodes, 4 * (a_low >> 1))
                prefetch(nodes, 4 * (b_low >> 1))
                stack[top], stack[top + 1], stack[top + 2] = a, b, variable
                stack[top + 3] = b_low if family else 0
                stack[top + 4], stack[top + 5], stack[top + 6] = a_high, b_high, -1
                top += _FRAME
                stack[top], stack[top + 1] = a_low, b_low
                continue
        if top == 0:
            row += 1
            registers[row] = result
        elif stack[top - 1] < 0:
            stack[top - 1] = result
            stack[top], stack[top + 1] = stack[top - 3], stack[top - 2]
        elif stack[top - 4]:
            stack[top], stack[top + 1], stack[top - 4] = result, stack[top - 4], 0
        else:
            stack[top], stack[top + 1] = -1, result
    state[_NEXT], state[_DEPTH], state[_STEPS] = row, top, steps


@Kernel
def _rehash(table: _Table, cache: Indices, entries: int) -> None:
    """Fill the buckets of a table that has grown, and its cache from the old one."""
    nodes = table.nodes
    for node in range(1, table.state[_COUNT]):
        bucket = _hash(nodes[4 * node + 1], nodes[4 * node + 2], nodes[4 * node], table.size)
        nodes[4 * node + 3] = table.buckets[bucket]
        table.buckets[bucket] = node
    for at in range(0, 4 * entries, 4):
        if cache[at + 1]:
            _remember(table, cache[at + 2], cache[at], cache[at + 1], cache[at + 3])


@Kernel
def _mark(nodes: Indices, count: int, labels: Indices) -> int:
    """Set the label of every edge below those that are set, and count the inner ones."""
    size = 0
    for edge in range(2 * count - 1, 1, -1):
        if labels[edge]:
            size += 1
            labels[nodes[4 * (edge >> 1) + 1] ^ (edge & 1)] = 1
            labels[nodes[4 * (edge >> 1) + 2] ^ (edge & 1)] = 1
    return size


@Kernel
def _copy(nodes: Indices, count: int, labels: Indices, out: Nodes) -> None:
    """Make a node of each marked edge, and leave its number as the edge's label."""
    labels[0], labels[1], row = 0, 1, 0
    for edge in range(2, 2 * count):
        if labels[edge]:
            at = 4 * (edge >> 1)
            out.variables[row] = nodes[at]
            out.lows[row] = labels[nodes[at + 1] ^ (edge & 1)]
            out.highs[row] = labels[nodes[at + 2] ^ (edge & 1)]
            labels[edge] = row + 2
            row += 1
