"""How each kind of result is laid out: its conclusion, then a table, then what must be known.

Each module registers its layout with `scenarios.results.layout`. The terminal, LaTeX and Markdown
all start from that.
"""

from validation.tables import atlas, comparison, fit, plan, ranking, result, sweep

__all__ = ["atlas", "comparison", "fit", "plan", "ranking", "result", "sweep"]
