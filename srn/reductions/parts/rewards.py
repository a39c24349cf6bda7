"""Rewards and conditions taken apart by the independent parts that they read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from srn.expressions.tree import (
    ONE,
    ZERO,
    Activity,
    Apply,
    Expr,
    Function,
    Name,
    Number,
    Operator,
    apply,
    is_condition,
    rewrite,
    substitute,
    total,
    walk,
)
from srn.nets.definitions import expanded
from srn.nets.net import Net
from srn.reductions.parts.nets import Part

Parts = frozenset[int]
_KEEP_WHOLE = ("+", "*", "neg", "abs", "min", "max", "if")
#: Sums and products are opened so deep at most, which keeps the recursion safe.
_DEEPEST = 40


class Facts(NamedTuple):
    """What the form of an expression shows."""

    parts: Parts
    #: Whether it is a whole number that no parameter moves, except by a jump.
    whole: bool
    #: Whether it holds a rate of firing, outside any condition.
    fires: bool = False
    #: Whether it holds a Python function, which must see the whole net.
    opaque: bool = False


class Skeleton(NamedTuple):
    """`expr` has a new name for each of its `atoms`: whole numbers that read one part."""

    expr: Expr
    #: For each part, in the order of reading, what each name stands for.
    atoms: dict[int, dict[Expr, Expr]]


class Reader:
    """Reads the expressions of a net with these parts."""

    def __init__(self, net: Net, parts: Sequence[Part]) -> None:
        self._formulas, self._groups = expanded("formulas", net.formulas), net.firing_groups or {}
        self.everything = frozenset(range(len(parts)))
        self._facts: dict[Expr, Facts] = {}
        self._skeletons: dict[Expr, Skeleton] = {}
        self._names: dict[Expr, Expr] = {}
        self._transitions = list(net.transitions)
        for number, (places, transitions) in enumerate(parts):
            own = Facts(frozenset([number]), True)
            self._facts |= {Name(place.name): own for place in places}
            for t in transitions:
                self._facts[Activity("enabled", t.name)] = own
                self._facts[Activity("fires", t.name)] = Facts(own.parts, False, True)

    def written_out(self, expr: Expr) -> Expr:
        """`expr` without formulas, groups of transitions or `dead()`."""

        def leaf(node: Expr) -> Expr:
            if not isinstance(node, Activity):
                return node
            if node.op == "dead":
                return ~apply("or", *(Activity("enabled", name) for name in self._transitions))
            members = self._groups.get(node.transition, [node.transition])
            return apply(
                "+" if node.op == "fires" else "or", *(Activity(node.op, m) for m in members)
            )

        return rewrite(substitute(expr, self._formulas), leaf)

    def facts(self, expr: Expr) -> Facts:
        """Of an expression that is written out."""
        known = self._facts
        for node in () if expr in known else walk(expr, stop=known.__contains__):
            if node in known:
                continue
            below = [known[arg] for arg in node.args]
            if isinstance(node, Function):
                known[node] = Facts(self.everything, False, opaque=True)
                continue
            whole = isinstance(node, Apply) and node.op in _KEEP_WHOLE
            whole = whole and all(facts.whole for facts in below)
            whole |= is_condition(node) or (isinstance(node, Number) and node.value % 1 == 0)
            parts = frozenset[int]().union(*(facts.parts for facts in below))
            fires = not whole and any(facts.fires for facts in below)
            known[node] = Facts(parts, whole, fires, any(facts.opaque for facts in below))
        return known[expr]

    def parts(self, expr: Expr) -> Parts:
        """The parts that an expression reads."""
        return self.facts(expr).parts

    def apart(self, exprs: Iterable[Expr]) -> list[list[Expr]]:
        """`exprs` in as many groups as can be, such that no two groups read one part."""
        groups: dict[int, tuple[set[int], list[Expr]]] = {}
        owners: dict[int, int] = {}
        for k, expr in enumerate(exprs):
            read = self.parts(expr)
            first, *others = sorted({owners[part] for part in read if part in owners}) or [k]
            parts, members = groups.setdefault(first, (set(), []))
            for more_parts, more in [*map(groups.pop, others), (set(read), [expr])]:
                parts |= more_parts
                members += more
                owners |= dict.fromkeys(more_parts, first)
        return [members for _, members in groups.values()]

    def opened(
        self, operator: Operator, factorises: Callable[[Parts], bool], depth: int = _DEEPEST
    ) -> Expr:
        """The mean of a reward as arithmetic on the means of its terms and factors.

        `factorises` says whether the mean of a product over some parts is the product of means.
        """
        *time, reward = operator.args
        if not (depth and isinstance(reward, Apply)) or len(self.parts(reward)) < 2:
            return operator

        def mean(expr: Expr) -> Expr:
            return self.opened(Operator(operator.op, *time, expr), factorises, depth - 1)

        op, args = reward.op, reward.args
        if op == "+":
            return total(map(mean, self._gathered("+", args)))
        if op == "neg":
            return -mean(args[0])
        if op == "/" and not self.parts(args[1]):
            return mean(args[0]) / args[1]
        fires = self.facts(reward).fires
        if op == "if" and fires:
            cases = (args[0] != 0, args[1]), (args[0] == 0, args[2])
            return total(mean(holds * value) for holds, value in cases if value is not ZERO)
        if op == "/" and fires and not self.facts(args[1]).fires:
            return mean(args[0] * (1 / args[1]))
        if op != "*":
            return operator
        factors = [*self.factors(reward)]
        varying = [factor for factor in factors if self.parts(factor)]
        groups = self.apart(varying) if factorises(self.parts(reward)) else [varying]
        if len(groups) > 1 or len(varying) < len(factors):
            constants = (factor for factor in factors if not self.parts(factor))
            return apply("*", *constants, *(mean(apply("*", *group)) for group in groups))
        for k, factor in enumerate(factors):  # Multiply out, until each rate reads one part.
            facts, others = self.facts(factor), factors[:k] + factors[k + 1 :]
            if facts.fires and len(facts.parts) > 1 and getattr(factor, "op", "") == "+":
                return total(mean(apply("*", *others, term)) for term in factor.args)
        return operator

    def factors(self, expr: Expr) -> Iterator[Expr]:
        """What `expr` is the product of, as far as that separates parts."""
        pending = [expr]
        while pending:
            node = pending.pop()
            if isinstance(node, Apply) and node.op == "*" and len(self.parts(node)) > 1:
                pending += reversed(node.args)
            else:
                yield node

    def weighted(self, reward: Expr) -> tuple[dict[int, Expr], Expr]:
        """The factors of `reward` that read one part and are no whole numbers, and the rest."""
        weights: dict[int, Expr] = {}
        rest = []
        for factor in self.factors(reward):
            if len(parts := self.parts(factor)) == 1 and not self.facts(factor).whole:
                (part,) = parts
                weights[part] = weights[part] * factor if part in weights else factor
            else:
                rest.append(factor)
        return weights, apply("*", *rest)

    def causes(self, condition: Expr) -> list[Expr]:
        """Conditions on different parts, such that `condition` holds when any of them does."""
        found, pending, seen = [], [(condition, True)], set()
        while pending:
            if (item := pending.pop()) in seen:
                continue
            seen.add(item)
            node, holds = item
            op, args = getattr(node, "op", "") if len(self.parts(node)) > 1 else "", node.args
            if op == "not" or (op == "==" and args[1] is ZERO):
                pending.append((args[0], not holds))
            elif (op == "!=" and args[1] is ZERO) or (
                op in (">", ">=") and args[1] is (ZERO if op == ">" else ONE) and _counts(args[0])
            ):
                pending.append((args[0], holds))
            elif op == ("or" if holds else "and") or (op == "+" and holds and _counts(node)):
                pending += ((arg, holds) for arg in reversed(args))
            else:
                found.append(node if holds else ~node)
        return [apply("or", *group) for group in self.apart(found)]

    def skeleton(self, expr: Expr) -> Skeleton:
        """`expr` over atoms. Any rate of firing is left as it is."""
        if expr not in self._skeletons:
            atoms: dict[int, dict[Expr, Expr]] = {}
            done: dict[Expr, Expr] = {}
            for node in walk(expr, stop=self._is_atom):
                done[node] = node
                if self._is_atom(node) or not isinstance(node, Apply):
                    continue
                args: Sequence[Expr] = node.args
                if node.op in ("and", "or") or (
                    node.op in ("+", "min", "max") and self.facts(node).whole
                ):
                    args = self._gathered(node.op, args)
                done[node] = apply(node.op, *(self._named(done.get(a, a), a) for a in args))
            root = self._named(done[expr], expr)
            meanings = {name: atom for atom, name in self._names.items()}
            for name in walk(root):
                if name in meanings:
                    (part,) = self.parts(meanings[name])
                    atoms.setdefault(part, {})[name] = meanings[name]
            self._skeletons[expr] = Skeleton(root, atoms)
        return self._skeletons[expr]

    def name(self, atom: Expr) -> Expr:
        """The name that stands for `atom` in skeletons."""
        if atom not in self._names:
            self._names[atom] = Name(f"#{len(self._names)}")
        return self._names[atom]

    def _named(self, done: Expr, node: Expr) -> Expr:
        return self.name(node) if self._is_atom(node) else done

    def _is_atom(self, node: Expr) -> bool:
        facts = self.facts(node)
        return facts.whole and len(facts.parts) == 1

    def _gathered(self, op: str, args: Sequence[Expr]) -> list[Expr]:
        """`args`, with those that read the same single part joined by `op`."""
        groups: dict[Parts | int, list[Expr]] = {}
        for k, arg in enumerate(args):
            groups.setdefault(parts if len(parts := self.parts(arg)) == 1 else k, []).append(arg)
        return [apply(op, *group) if len(group) > 1 else group[0] for group in groups.values()]


def _counts(expr: Expr) -> bool:
    return isinstance(expr, Apply) and expr.op == "+" and all(map(is_condition, expr.args))
