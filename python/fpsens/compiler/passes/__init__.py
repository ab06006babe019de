"""Rewritings of the tree that keep its meaning. `pipeline` gives their order."""
