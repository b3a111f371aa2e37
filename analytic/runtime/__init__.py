"""Time budgets, and the child process that lets a long call be stopped."""
