"""The pdf-driven simulator of Zatschler (2004, section 5.8): each station is simulated alone."""
