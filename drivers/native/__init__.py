"""Our own protocol for controllers that a lab programs. docs/reference/protocol.md is its specification."""
