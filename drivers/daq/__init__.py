"""Points to samples and back, for any device with analogue outputs and inputs on one clock."""
