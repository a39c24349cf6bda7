"""Pictures of nets, reachability graphs and hierarchies."""

from typing import Any

from srn import display


def _bundle(model: Any) -> dict[str, str]:
    from srn.drawing.notebook import model_bundle

    return model_bundle(model)


display.register(_bundle)
