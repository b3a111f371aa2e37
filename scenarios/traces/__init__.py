"""Measured times, from CSV files as spreadsheets and logs save them."""
