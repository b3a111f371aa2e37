"""Running a study's items side by side."""
