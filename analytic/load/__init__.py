"""Traffic equations, mean rates, and whether a model has a steady state."""
