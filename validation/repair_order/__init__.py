"""Orders of repair, ranked by capacity."""
