"""Like parts of a net, counted instead of told apart; see `reduction`."""
