"""From the readings of a test to its growth rates, threshold and fitted laws."""
