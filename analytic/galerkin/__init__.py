"""`galerkin`: the balance equations of a whole network, projected on a few functions a site."""
