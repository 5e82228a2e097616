"""How likely each kind of judgment is, given a network's values. One class a kind."""
