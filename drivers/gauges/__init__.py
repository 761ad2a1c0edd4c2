"""Gauges with a link of their own, one file an instrument. docs/reference/gauges.md gives each command's source."""
