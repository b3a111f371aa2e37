"""What `solve`, `simulate` and `compare` give with a `horizon`."""

from scenarios.transient import Transient
from validation.plots.transient import plot_transient

__all__ = ["Transient", "plot_transient"]
