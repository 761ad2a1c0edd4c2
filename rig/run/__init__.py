"""Running a test: the state machine in `machine`, and the one loop that is handed its clock, links and disk."""
