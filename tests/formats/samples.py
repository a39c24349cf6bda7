"""Small files in each dialect, and random bounded nets."""

from hypothesis import strategies as st

import srn

PNPRO = """<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<project name="shop" version="121">
  <gspn name="Shop">
    <nodes>
      <place name="up" marking="N" x="1.0" y="1.0"/>
      <place name="down" x="9.0" y="1.0"/>
      <transition name="fail" type="EXP" delay="lam" x="5.0" y="1.0"/>
      <transition name="mend" type="EXP" delay="2.0e-0" nservers="1" guard="#down &gt; 0"/>
      <constant consttype="REAL" name="lam" value="0.5" x="1.0" y="5.0"/>
      <template type="INTEGER" name="N" last-binding="2" x="1.0" y="7.0"/>
    </nodes>
    <edges>
      <arc kind="INPUT" tail="up" head="fail"/>
      <arc kind="OUTPUT" tail="fail" head="down" mult="Max[1, N - 9]"/>
      <arc type="INPUT" tail="down" head="mend" multiplicity="1"/>
      <arc kind="OUTPUT" tail="mend" head="up"/>
    </edges>
  </gspn>
</project>
"""

PIPE = """<?xml version="1.0" encoding="ISO-8859-1"?>
<pnml>
  <net id="Net-One" type="P/T net">
    <token id="Default" enabled="true"/>
    <definition id="lam" name="lam" expression="0.5" defType="real" type="text"/>
    <place id="P0">
      <name><value>up</value></name>
      <initialMarking><value>Default,2</value></initialMarking>
      <capacity><value>0</value></capacity>
    </place>
    <place id="P1">
      <name><value>down</value></name>
      <initialMarking><value></value></initialMarking>
    </place>
    <transition id="T0">
      <name><value>fail</value></name>
      <rate><value>7</value></rate>
      <timed><value>true</value></timed>
      <infiniteServer><value>true</value></infiniteServer>
      <toolspecific tool="PIPE" version="5" rateDefinition="lam"/>
    </transition>
    <transition id="T1">
      <name><value>mend</value></name>
      <rate><value>2.0e-0</value></rate>
      <timed><value>true</value></timed>
      <priority><value>5</value></priority>
    </transition>
    <arc id="a" source="P0" target="T0"><inscription><value>1</value></inscription></arc>
    <arc id="b" source="T0" target="P1"><type value="normal"/></arc>
    <arc id="c" source="P1" target="T1"/>
    <arc id="d" source="T1" target="P0"><inscription><value>Default,1</value></inscription></arc>
  </net>
</pnml>
"""

#: Both files are two machines that fail at rate 1/2 each, and one repairer of rate 2.
#: The odds of 0, 1 and 2 down are 1 : 1/2 : 1/8.
MEAN_DOWN = (1 / 2 + 2 / 8) / (1 + 1 / 2 + 1 / 8)

PM4PY = """<pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">
  <net id="n" type="http://www.pnml.org/version-2009/grammar/pnmlcoremodel">
    <page id="outer">
      <place id="p"><initialMarking><text>1</text></initialMarking></place>
      <transition id="work">
        <toolspecific tool="StochasticPetriNet" version="0.2">
          <property key="distributionType">EXPONENTIAL</property>
          <property key="distributionParameters">4</property>
          <property key="priority">0</property>
          <property key="weight">1.0</property>
        </toolspecific>
      </transition>
      <arc id="a" source="p" target="work"/>
      <page id="inner">
        <place id="q"/>
        <referenceTransition id="again" ref="work"/>
        <arc id="b" source="again" target="q"><inscription><text>3</text></inscription></arc>
      </page>
    </page>
    <finalmarkings><marking><place idref="q"><text>3</text></place></marking></finalmarkings>
  </net>
</pnml>
"""

PLAIN_NAMES = ["a", "b", "c"]
ODD_NAMES = ["pump.up", "λ état", 'x<"&?>\n`-->']


@st.composite
def nets(draw, level):
    """A net that keeps its tokens, with every measure operator.

    `level` is "pm4py", "pipe" or "full": which features it may use.
    """
    net = srn.Net("random net", "made\nat random")
    n, lam = net.parameter("n", draw(st.integers(1, 3))), net.parameter("lam", 0.75)
    twice = net.parameter("in", 2 * lam)
    names = draw(st.sampled_from([PLAIN_NAMES, ODD_NAMES, ["rate", "Max", "true"]]))
    capacity = None if level == "pm4py" else draw(st.sampled_from([None, 2]))
    places = [net.place(names[0], n), net.place(names[1], 1), net.place(names[2], 0, capacity)]
    busy = net.formula("busy", places[1] + places[2])
    for index in range(draw(st.integers(3, 7))):
        p, q, r = draw(st.permutations(places)) if index > 2 else places[index:] + places[:index]
        rates, counts, guards = [0.5, 3, lam, twice, 1 / n], [1, 1, 2], [True, True, r == 0, r > 1]
        servers, limits, priorities = [1], [1], [0]
        if level != "pm4py":
            rates += [lam * p / 2, (busy + 1) / (n + 1), r, 3 - r % 2]
            counts += [p, p // 2]
            servers += ["inf"]
        if level == "full":
            rates += [srn.minimum(p, 2, n) ** 0.5, srn.where(q > r, 2, lam), 1 + (r > 0)]
            rates += [srn.exp(-q), abs(q - r), srn.comb(p + 1, 2)]
            guards += [(busy < n) | ~(r != 1), p / 2 > q, r]
            servers, limits, priorities = [1, 2, n, "inf", r + 1], [1, 2, n], [0, 0, 1]
        rate, count, guard, server, limit, priority = (
            draw(st.sampled_from(range(len(c))).map(c.__getitem__))
            for c in (rates, counts, guards, servers, limits, priorities)
        )
        if server is servers[-1 if level != "full" else -2] and len(servers) > 1:
            count, guard = draw(st.sampled_from([1, 2])), guard if level == "full" else True
        arcs = {"inputs": {p: count}, "outputs": {q: count}, "guard": guard}
        if draw(st.integers(0, 3)) == 3:
            arcs["inhibitors"] = {r: limit}
        name = f"{names[index % 3]}{index // 3 or ''}"
        if index in (2, 4, 5) and draw(st.sampled_from([True, True, False])):
            net.immediate(name, rate, priority=draw(st.integers(0, 2)), **arcs)
        else:
            net.timed(name, rate, servers=server, priority=priority, **arcs)
    if draw(st.booleans()):
        coin = net.place("coin", 1)
        net.immediate("heads", lam, inputs=coin, outputs=places[1], priority=2)
        net.immediate("tails", 2, inputs=coin, priority=2)
    target = places[2] >= 1
    net.measure("long run", srn.steady(busy * lam))
    net.measure("up", srn.steady(target))
    net.measure("down", 1 - net["up"])
    net.measure("flow", srn.steady(srn.fires(name) + 2 * srn.fires(names[0])))
    net.measure("idle", srn.steady(srn.dead() | srn.enabled(names[1])))
    net.measure("entries", srn.frequency(target))
    net.measure("soon", srn.at(lam, places[0]))
    net.measure("then", srn.at(2, target))
    net.measure("so_far", srn.accumulated(2, target))
    net.measure("seen", srn.reached(1.5, target))
    net.measure("ever", srn.reached("inf", target))
    net.measure("wait", srn.time_to(target))
    net.measure("cost", srn.until(target, busy + 1))
    return net


def solved_or_trapped(net):
    """The result, or None if the immediate transitions loop for ever."""
    try:
        return srn.solve(net)
    except srn.ModelError as error:
        if "immediate" not in str(error):
            raise
        return None


def unit(capacity=None, **options):
    """Two machines that all but never fail. `options` are for the transition that mends them."""
    net = srn.Net("unit")
    up, down = net.place("up", net.parameter("n", 2)), net.place("down", 0, capacity)
    net.timed("fail", net.parameter("lam", 1e-30), inputs=up, outputs=down)
    options = options if "delay" in options else {"rate": 2, **options}
    net.timed("mend", **{"inputs": down, "outputs": up, **options})
    return net
