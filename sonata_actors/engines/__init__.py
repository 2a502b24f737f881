"""How a protocol is run. Every engine runs the same protocol code and gives the same numbers."""
