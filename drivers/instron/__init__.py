"""Instron 8500 and 8800 controllers over GPIB. See docs/how-to/instron.md."""
