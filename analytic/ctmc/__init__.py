"""The whole model as one Markov chain, solved from its untransformed balance equations."""
