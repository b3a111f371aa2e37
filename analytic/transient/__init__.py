"""The exact transient of a Markovian model, from its start to a horizon."""
