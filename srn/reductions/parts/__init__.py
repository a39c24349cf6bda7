"""Parts of a net that do not affect each other; see `reduction`."""
