"""How to recompute what each paper prints. Its tables are in the folder `printed`."""
