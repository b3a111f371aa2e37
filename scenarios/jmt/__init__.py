"""Reads the files of Java Modelling Tools (Bertoli, Casale and Serazzi 2009) as scenarios."""
