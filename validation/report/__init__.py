"""Self-contained HTML pages: the conclusion, the model, the evidence, and how to repeat the run."""
