"""`rig commission`: proves a station's wiring, scales and limits at low load. See docs/how-to/commissioning.md."""
