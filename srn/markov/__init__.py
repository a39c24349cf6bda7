"""Numerics for continuous-time Markov chains. Nothing here knows of nets."""

from typing import TYPE_CHECKING, Any

from srn.estimate import Estimate

if TYPE_CHECKING:
    from srn.markov.chain import Chain

__all__ = ["Chain", "Estimate"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name != "Chain":
            raise AttributeError(f"module 'srn.markov' has no attribute '{name}'")
        from srn.markov.chain import Chain

        return Chain
