"""What every method and study returns, and how it is written."""
