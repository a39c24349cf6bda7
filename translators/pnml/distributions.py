"""The timing that pm4py and ProM keep in `<toolspecific tool="StochasticPetriNet">`.

The two use one layout and give the numbers different meanings: pm4py has a rate where ProM has a
mean, and SciPy's location and scale where ProM has the textbook's parameters.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from srn.errors import Fault, ModelError, located
from srn.expressions.parser import parse
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Number
from srn.nets.delays import Delay
from srn.nets.elements import Transition
from srn.translators.xml.tree import Element

TOOL = "StochasticPetriNet"
#: The keys of its properties.
KEYS = (
    *("distributionType", "distributionParameters", "priority", "weight"),
    *("executionPolicy", "invisible", "trainingData", "timeUnit"),
)
#: What each property holds when it says nothing.
_IDLE = {
    "distributionType": ("", "UNDEFINED"),
    "distributionParameters": ("",),
    "priority": ("", "0", "1"),
    "weight": ("", "1", "1.0"),
}
#: ProM's estimates of a density, whose parameters are the times that were observed.
_SMOOTHED = ("GAUSSIAN_KERNEL", "LOGSPLINE", "LOG_SPLINE")
_KINDS = (
    *("IMMEDIATE", "EXPONENTIAL", "DETERMINISTIC", "UNIFORM", "GAMMA", "LOGNORMAL", "NORMAL"),
    *("HISTOGRAM", *_SMOOTHED),
)
#: A normal distribution with a mean of this many deviations is negative once in a billion.
_SAFE_DEVIATIONS = 6


def properties_of(element: Element) -> dict[str, str]:
    """The stochastic properties of a transition or a net."""
    tools = [tool for tool in element.all("toolspecific") if TOOL in tool.get("tool")]
    return {entry.get("key"): entry.text for tool in tools for entry in tool.all("property")}


def is_timed(properties: dict[str, str]) -> bool:
    """Whether these properties of a transition give it any timing."""
    return any(properties.get(key, "").upper() not in idle for key, idle in _IDLE.items())


class Conventions:
    """How one file's distributions are to be read."""

    def __init__(self, parts: Element) -> None:
        settings = properties_of(parts)
        timings = [properties_of(node) for node in parts.all("transition")]
        self.used = any(map(is_timed, timings))
        # pm4py saves neither settings for the whole net nor the samples that it fitted.
        self.prom = bool(settings) or any("trainingData" in timing for timing in timings)
        self.policy = settings.get("executionPolicy", "").lower()
        if "preselection" in self.policy:
            message = "the execution policy 'global preselection' cannot be imported, only a race"
            raise ModelError(Fault(message, line=parts.line))

    def timed(
        self, plain: Transition, properties: dict[str, str], remark: Callable[[str, str], None]
    ) -> Transition:
        """`plain` with the timing that `properties` describe. `remark` is told what was changed."""
        kind = properties.get("distributionType", "").upper()
        if kind in _IDLE["distributionType"]:
            raise ModelError(
                "its timing is incomplete: it has a weight, a priority or parameters, but no "
                "distributionType such as IMMEDIATE or EXPONENTIAL"
            )
        if kind not in _KINDS:
            raise ModelError(
                f"the distribution {kind} cannot be imported; srn reads {', '.join(_KINDS)}"
            )
        if kind == "IMMEDIATE":
            with located("weight"):
                weight = Number(_number(properties.get("weight") or "1"))
            priority = priority_of(properties.get("priority"))
            return replace(plain, immediate=True, rate=weight, priority=priority)
        with located("distributionParameters"):
            texts = properties.get("distributionParameters", "").split(";")
            numbers = [_number(text) for text in texts if text.strip()]
            if kind == "EXPONENTIAL" and len(numbers) == 1:
                rate = Number(numbers[0])
                return replace(plain, rate=1 / rate if self.prom else rate)
            name, arguments = self._delay(kind, numbers)
        if kind in _SMOOTHED:
            remark("the delays of {} are drawn from the observed times, not smoothed", plain.name)
        if name == "normal" and numbers[0] < _SAFE_DEVIATIONS * numbers[1]:
            message = "a negative time is drawn again for {}, so the mean delay is above the file's"
            remark(message, plain.name)
        if "resampling" in self.policy:
            raise ModelError("a delay cannot be imported under the policy 'race (resampling)'")
        delay = Delay(name, tuple(map(Number, arguments)))
        return replace(plain, delay=delay, resume="age memory" in self.policy)

    def _delay(self, kind: str, numbers: list[float]) -> tuple[str, list[float]]:
        match kind, numbers:
            case "DETERMINISTIC", [_]:
                return "deterministic", numbers
            case "NORMAL", [mean, deviation]:
                return ("normal", numbers) if deviation else ("deterministic", [mean])
            case _, [_, *_] if kind in ("HISTOGRAM", *_SMOOTHED):
                return "empirical", numbers
            case "UNIFORM", [low, other]:
                return "uniform", [low, other if self.prom else low + other]
            case "GAMMA", [shape, scale] | [shape, 0, scale] if scale > 0:
                if shape % 1 == 0:  # Which can be solved exactly.
                    return "erlang", [shape, 1 / scale]
                return "gamma", [shape, scale]
            case "LOGNORMAL", [_, _]:
                return "lognormal", numbers
            case "LOGNORMAL", [sigma, 0, scale] if scale > 0:
                return "lognormal", [math.log(scale), sigma]
            case "GAMMA" | "LOGNORMAL", [_, shift, _] if shift:
                raise ModelError(f"a {kind} shifted by {number_text(shift)} cannot be imported")
        shown = ";".join(map(number_text, numbers))
        raise ModelError(f"'{shown}' are not the parameters of a {kind} distribution")


def priority_of(text: str | None) -> int:
    """The priority that `text` gives; 1 if there is none."""
    with located("priority"):
        value = _number(text or "1")
        if value % 1 != 0:
            raise ModelError(f"a priority is a whole number, not {text}")
    return int(value)


def _number(text: str) -> float:
    value = evaluate(parse(text), {})
    if not math.isfinite(value):
        raise ModelError(f"'{text}' is not a finite number")
    return value


def distribution_of(kind: str, numbers: list[float]) -> tuple[str, list[float]] | None:
    """A delay as pm4py's type and parameters; None if pm4py does not have it."""
    match kind, numbers:
        case "deterministic", _:
            return "DETERMINISTIC", numbers
        case "uniform", [low, high]:
            return "UNIFORM", [low, high - low]
        case "normal", [mean, deviation] if mean >= _SAFE_DEVIATIONS * deviation:
            return "NORMAL", numbers  # pm4py does not cut it off at 0.
        case "erlang", [phases, rate] if rate > 0:
            return "GAMMA", [phases, 0, 1 / rate]
        case "gamma", [shape, scale]:
            return "GAMMA", [shape, 0, scale]
        case "lognormal", [mu, sigma] if abs(mu) < 700:
            return "LOGNORMAL", [sigma, 0, math.exp(mu)]
    return None
