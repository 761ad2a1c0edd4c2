"""How a frame follows its command: a first-order loop, or a servo-hydraulic one."""
