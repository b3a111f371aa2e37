"""The failure and repair processes of a station's servers."""
