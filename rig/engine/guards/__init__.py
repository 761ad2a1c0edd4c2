"""Guards: each watches one thing, and says what it found. The plan's [guards] table says what follows."""
