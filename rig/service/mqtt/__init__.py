"""A lab of rigs, joined by an MQTT broker on which none of them depends. docs/how-to/lab.md lists the topics."""
