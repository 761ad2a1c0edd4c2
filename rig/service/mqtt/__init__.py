"""A lab of rigs, joined by an MQTT broker on which none of them depends. docs/reference/mqtt.md lists the topics."""
