"""The frozen model types. Each table of a scenario file is one class here."""
