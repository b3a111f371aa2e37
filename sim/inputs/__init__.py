"""What a long run must show of a model's inputs, and how much of an answer rests on each.

All of it follows from the model's definition, and nothing comes from the solvers. It decides when
a run may stop and how wide its intervals are, and never moves an estimate.
"""
