"""A circuit as modules: parts that share no variable with the rest, and so get a diagram each.

Rewriting comes first, to bring out more of them (Reay and Andrews, 2002). Then one walk finds them
all, by the dates of its visits (Dutuit and Rauzy, 1996).
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from srn.diagrams.circuit import Circuit

#: Rewriting seldom finds anything after so many rounds.
_ROUNDS = 6


def simplified(circuit: Circuit, root: int, groups: Mapping[int, int]) -> int:
    """The same function with fewer gates and more modules. `groups` is as for `modules_of`."""
    for _ in range(_ROUNDS):
        before, root = root, _factored(circuit, _merged(circuit, root))
        if root == before:
            break
    return _gathered(circuit, _merged(circuit, root), groups)


def modules_of(circuit: Circuit, root: int, groups: Mapping[int, int]) -> set[int]:
    """The nodes that are the only way to all that is below them.

    `groups` gives a negative label to variables that depend on each other, and so stay together.
    """

    def below(node: int) -> list[int]:
        if node in groups:
            return [groups[node]]
        return [x >> 1 for x in circuit.gates[node].operands] if node > 0 else []

    first: dict[int, int] = {}
    left: dict[int, int] = {}
    last: dict[int, int] = {}
    pending, date = [(root >> 1, False)], 0
    while pending:
        (node, leaving), date = pending.pop(), date + 1
        last[node] = date
        if leaving:
            left[node] = date
        elif node not in first:
            first[node] = date
            pending += [(node, True), *((child, False) for child in below(node))]
    found = set()
    for node in left:
        earliest = min((first[child] for child in below(node)), default=date)
        latest = max((last[child] for child in below(node)), default=0)
        if node > 0 and first[node] < earliest and latest < left[node]:
            found.add(node)
        first[node], last[node] = min(first[node], earliest), max(last[node], latest)
    return found


def _rewritten(circuit: Circuit, root: int, change: Callable[[int, dict[int, int]], int]) -> int:
    """Rebuild from below. For an `and`, `change` gets the node and its operands, old to new."""
    new: dict[int, int] = {}
    for node in circuit.below(root):
        gate = circuit.gates[node]
        operands = [new[x >> 1] ^ (x & 1) for x in gate.operands]
        if gate.is_and:
            new[node] = change(node, dict(zip(gate.operands, operands, strict=True)))
        else:
            new[node] = circuit.at_least(gate.k, operands) if operands else 2 * node
    return new[root >> 1] ^ (root & 1)


def _uses(circuit: Circuit, root: int) -> Counter[int]:
    return Counter(x >> 1 for node in circuit.below(root) for x in circuit.gates[node].operands)


def _merged(circuit: Circuit, root: int) -> int:
    """(a and b) and c is one gate, if nothing else uses the inner one."""
    uses, gates = _uses(circuit, root), circuit.gates

    def change(_: int, operands: dict[int, int]) -> int:
        flat: list[int] = []
        for old, new in operands.items():
            inner = uses[old >> 1] == 1 and not new & 1 and gates[new >> 1].is_and
            flat += gates[new >> 1].operands if inner else [new]
        return circuit.all_of(flat)

    return _rewritten(circuit, root, change)


def _factored(circuit: Circuit, root: int) -> int:
    """(a or b) and (a or c) is a or (b and c), if nothing else uses the inner gates."""
    uses, gates = _uses(circuit, root), circuit.gates

    def change(_: int, operands: dict[int, int]) -> int:
        result = dict.fromkeys(operands.values(), 1)
        holders = defaultdict(list)
        for old, new in operands.items():
            if uses[old >> 1] == 1 and new & 1 and gates[new >> 1].is_and:
                for literal in gates[new >> 1].operands:
                    holders[literal].append(new)
        replaced = {literal: literal for literal in result}
        for every in sorted(holders.values(), key=len, reverse=True):
            if len(terms := [term for term in dict.fromkeys(every) if result[term]]) > 1:
                lists = [gates[term >> 1].operands for term in terms]
                common = set(lists[0]).intersection(*lists)
                rest = [circuit.all_of(x for x in each if x not in common) for each in lists]
                whole = circuit.all_of(
                    [*(x for x in lists[0] if x in common), circuit.any_of(rest)]
                )
                result |= dict.fromkeys(terms, 0)
                replaced |= dict.fromkeys(terms, whole ^ 1)
        return circuit.all_of(replaced.values())

    return _rewritten(circuit, root, change)


def _gathered(circuit: Circuit, root: int, groups: Mapping[int, int]) -> int:
    """Modules that are only ever operands of the same `and` gates become one module."""
    modules, parents = modules_of(circuit, root, groups), defaultdict(list)
    for node in circuit.below(root):
        for literal in circuit.gates[node].operands:
            parents[literal].append(node)
    kinds = {
        literal: tuple(nodes)
        for literal, nodes in parents.items()
        if literal >> 1 in modules
        and literal ^ 1 not in parents
        and all(circuit.gates[node].is_and for node in nodes)
    }

    def change(_: int, operands: dict[int, int]) -> int:
        alike = defaultdict(list)
        for old, new in operands.items():
            alike[kinds.get(old, old)].append(new)
        return circuit.all_of(map(circuit.all_of, alike.values()))

    return _rewritten(circuit, root, change)
