"""The capacity of heterogeneous servers under an order of repair, by simulation."""
