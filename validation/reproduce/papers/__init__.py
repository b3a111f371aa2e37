"""What each paper prints and how to recompute it. Printed numbers keep their digits as text."""
