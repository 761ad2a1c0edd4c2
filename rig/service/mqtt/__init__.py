"""A lab of rigs, joined by an MQTT broker on which none of them depends. docs/lab.md lists the topics."""
