"""Seeded random nets with thousands of markings and more places than a word has bits.

A net is plain data, as in a net file. Its expressions are valid in Python and PRISM too.

A token goes round each of three rings of stages. While it is in a stage, that stage's bins are
full, so one firing widens several places by several bits. The rings meet through guards, rates and
a buffer. A stage can always be left forwards, so no loop of immediate transitions is a trap.
"""

import random

RINGS = "abc"
LOADS = (1, 1, 2, 3, 5, 17, 300, 70_000)
BUFFER, SERVICE = 3, 1.5
#: With an odd seed, one of these places gets marked for good.
SIDES = ("left", "right")


def wide_net(seed, service=SERVICE):
    """`service` is the rate of one of the buffer's servers: a number, or a parameter's name."""
    return _Builder(seed).net(service)


class _Builder:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.forks = seed % 2
        self.places = {"buffer": {"tokens": 0, "capacity": BUFFER}}
        self.transitions = {}
        # For each stage, the tokens that go with it. A fork triples the markings.
        sizes = (8, 8, 9) if self.forks else (10, 11, 12)
        self.rings = [
            [self.stage(f"{ring}{k}", k == 0) for k in range(size)]
            for ring, size in zip(RINGS, sizes, strict=True)
        ]

    def stage(self, name, marked):
        bins = range(self.random.randint(2, 4))
        tokens = {name: 1} | {f"{name}_bin{k}": self.random.choice(LOADS) for k in bins}
        self.places |= {place: {"tokens": n * marked} for place, n in tokens.items()}
        return tokens

    def net(self, service):
        for ring in self.rings:
            # Two immediate stages in a row make a loop, and the third is anywhere else.
            first = self.random.randrange(len(ring) - 2)
            immediate = {first, first + 1, self.random.randrange(len(ring) - 1)}
            for k in range(len(ring)):
                (self.immediate_stage if k in immediate else self.timed_stage)(ring, k)
        self.add(rate=service, inputs={"buffer": 1}, servers=self.random.choice([2, "inf"]))
        self.add(rate=0.25, inputs={"buffer": "max(1, buffer - 1)"}, guard=self.condition())
        if self.forks:  # Transient markings, and then one of two closed classes.
            self.places |= {"new": {"tokens": 1}}
            for side in SIDES:
                self.places[side] = {"tokens": 0}
                self.add(rate=self.rate(), inputs={"new": 1}, outputs={side: 9})
            self.add(rate="left / 4", outputs={"buffer": 1})
        places = list(self.places.items())
        self.random.shuffle(places)
        return {"places": dict(places), "transitions": self.transitions}

    def timed_stage(self, ring, k):
        self.move(ring, k, k + 1, rate=self.rate())
        anywhere = self.random.randrange(len(ring))
        if self.random.random() < 0.6:
            jump = self.move(ring, k, anywhere, rate=self.rate(), guard=self.condition())
            jump["outputs"]["buffer"] = self.random.choice([1, 2, f"{BUFFER} - buffer"])
        else:
            self.move(ring, k, anywhere, rate=self.rate(), inhibitors={"buffer": 2})
        if self.random.random() < 0.3:
            self.move(ring, k, k + 1, rate=3, priority=1, guard=f"{self.place()} > 0")

    def immediate_stage(self, ring, k):
        priority = self.random.randint(1, 2)
        self.move(ring, k, k + 1, weight=self.rate(), priority=priority)
        self.move(ring, k, k - 1, weight=self.rate(), priority=priority)
        if self.random.random() < 0.4:
            self.move(ring, k, k, weight=self.rate(), priority=priority)
        if self.random.random() < 0.5:
            skip = min(k + 2, len(ring) - 1)
            self.move(ring, k, skip, weight=1, priority=3, guard=f"{self.place()} > 0")

    def move(self, ring, source, target, **keys):
        # A bin is emptied by its known load, or by a multiplicity that reads it.
        inputs = {
            place: self.random.choice([n, place]) if "_bin" in place else n
            for place, n in ring[source].items()
        }
        return self.add(inputs=inputs, outputs=dict(ring[target % len(ring)]), **keys)

    def add(self, **transition):
        self.transitions[f"t{len(self.transitions)}"] = transition
        return transition

    def place(self):
        return self.random.choice(list(self.random.choice(self.random.choice(self.rings))))

    def condition(self):
        return self.random.choice([f"{self.place()} < 1", "buffer < 2", "buffer > 0"])

    def rate(self):
        scale = self.random.choice([0.25, 1, 2, 5])
        return self.random.choice(
            [scale, f"{scale} * (1 + buffer)", f"{scale} + min({self.place()}, 7) / 2"]
        )
