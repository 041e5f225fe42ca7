"""The base station has several antennas, and the agent also forms the beams."""
