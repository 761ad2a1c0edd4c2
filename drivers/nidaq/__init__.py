"""Any controller's ±10 V external input, through an NI DAQ and a bridge process. See docs/how-to/nidaq.md."""
