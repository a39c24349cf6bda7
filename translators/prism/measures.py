"""Measures as PRISM properties, with the labels and reward structures that they name."""

from collections.abc import Callable, Mapping

from srn.errors import ModelError
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    INFINITY,
    MEANS,
    ONE,
    ZERO,
    Expr,
    Name,
    Number,
    Operator,
    operators_in,
    walk,
)
from srn.translators.exporting import negation
from srn.translators.prism.moves import TangibleMoves
from srn.translators.prism.syntax import PrismIdentifiers, PrismPrinter, reward_to_reach
from srn.translators.typed_printer import Text


class Properties:
    """Collects what the properties need. `written_out` leaves only places and parameters."""

    def __init__(
        self,
        printer: PrismPrinter,
        chain: TangibleMoves,
        written_out: Callable[[Expr], Expr],
        values: Mapping[str, float],
    ) -> None:
        self.printer = printer
        self.chain = chain
        self.written_out = written_out
        self.values = values
        self.labels: dict[str, str] = {}
        self.rewards: dict[str, list[str]] = {}
        self._claim_label = PrismIdentifiers().claim
        self._claim_reward = PrismIdentifiers().claim
        self._labelled: dict[str, str] = {}
        self._rewarded: dict[tuple[str, ...], str] = {}

    def label(self, name: str, condition: Expr, *, reuse: bool = False) -> str:
        """The quoted name of a label: near `name`, or with `reuse` one that says the same."""
        text = self.printer.condition(condition)
        if not (reuse and text in self._labelled):
            self._labelled[text] = self._claim_label(name)
            self.labels[self._labelled[text]] = text
        return f'"{self._labelled[text]}"'

    def property(self, name: str, measure: Expr) -> str:
        """The property for a measure in which other measures are written out."""
        for part in operators_in(measure):  # PRISM's own `R [ F c ]`, as the reader spells it.
            if part.op == "until" and measure is reward_to_reach(*part.args):
                return self._query(name, part, whole=True)
        if isinstance(measure, Operator):
            return self._query(name, self._finite(measure), whole=True)
        outer = PrismPrinter()
        for node in walk(measure, into_operators=False):
            if isinstance(node, Operator):
                query = self._query(f"{name}_part", self._finite(node), whole=False)
                outer.known[node] = Text(f"({query})", "real")
            elif isinstance(node, Name):
                outer.known[node] = self.printer.known[node]
        return outer.real(measure)

    def _finite(self, operator: Operator) -> Operator:
        if operator.op != "until":
            return operator
        return Operator("until", self.chain.settled(*operator.args), operator.args[1])

    def _query(self, name: str, operator: Operator, whole: bool) -> str:
        """An operator that is a `whole` measure gets a label or reward structure of that name."""
        op, first, last = operator.op, operator.args[0], operator.args[-1]
        if op not in MEANS:
            raise ModelError(f"PRISM cannot express {operator}")

        def reward(items: list[str]) -> str:
            if whole or tuple(items) not in self._rewarded:
                self._rewarded[tuple(items)] = self._claim_reward(name)
                self.rewards[self._rewarded[tuple(items)]] = items or ["true : 0;"]
            return f'R{{"{self._rewarded[tuple(items)]}"}}=?'

        def target(condition: Expr) -> str:
            return self.label(f"{name}_target", condition, reuse=True)

        if op == "steady" and self.printer.printed(last).kind == "condition":
            if whole:
                reward(self._items(last))
            return f"S=? [ {self.label(name, last, reuse=not whole)} ]"
        if op in ("steady", "frequency"):
            return f"{reward(self._items(last) if op == 'steady' else self._entries(last))} [ S ]"
        if op in ("time_to", "until"):
            return f"{reward(self._items(last if op == 'until' else ONE))} [ F {target(first)} ]"
        time = Number(evaluate(first, self.values))
        if op == "reached":
            bound = "" if time is INFINITY else f"<={self.printer.real(time)}"
            path = f"!{target(last)} U" if "before" in operator.arguments else "F"
            return f"P=? [ {path}{bound} {target(operator.args[1])} ]"
        if op == "at" and self.printer.printed(last).kind == "condition":
            instant = self.printer.real(time)
            return f"P=? [ F[{instant},{instant}] {target(last)} ]"
        span = "I=" if op == "at" else "C<="
        return f"{reward(self._items(last))} [ {span}{self.printer.real(time)} ]"

    def _items(self, reward: Expr) -> list[str]:
        if self.printer.printed(reward).kind == "condition":
            return [f"{self.printer.condition(reward)} : 1;"]
        return [f"true : {self.printer.real(reward)};"]

    def _entries(self, condition: Expr) -> list[str]:
        """The rate of entering `condition`, move by move."""
        before, items = self.written_out(condition), []
        for move in self.chain.moves:
            if (after := move.after(before)) is before:
                continue
            terms = [negation(condition), simplify(after)]
            if move.marking:
                if simplify(~before & after, {**self.values, **move.marking}) is ZERO:
                    continue
                terms = []
            guard = self.printer.all_of([*move.guard, *terms])
            items.append(f"{guard} : {self.printer.real(move.rate)};")
        return items
