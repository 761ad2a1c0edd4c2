"""Messages to people, and a heartbeat. A failure here is a warning in the record, and nothing more."""
