"""Why a block or a gate fails: the importance of its parts, and its minimal cut sets."""
