// The controller's own protection: limits on what it is asked and on what it measures, and fracture.
// It agrees with drivers/native/protection.py.
#ifndef PROTECTION_H
#define PROTECTION_H

#include "station.h"

// As CONFIGURE gives them.
struct limits {
    struct wire_limits common;
    struct wire_channel_limits channels[MOST_CHANNELS];
    struct wire_signal_limits further[MOST_FURTHER];
};

// With CAUSE_NONE, there is none.
struct trip {
    uint8_t cause, slot;
};

struct guarded_actuator {
    float target[2], command[2], static_target[2];
    float margin; // of force around zero, which is always allowed
    // What the whole specimen is known to do:
    float origin, reach, carried;               // strokes count from `origin`
    float furthest_level[2], furthest_force[2]; // downwards and upwards, both as positive numbers
    float last_target, largest_range;
};

struct protection {
    const struct station *station;
    struct limits limits;
    float cycling[MOST_SLOTS][2], stretched[MOST_SLOTS][2]; // the second includes zero force
    struct guarded_actuator actuators[MOST_CHANNELS];
};

// Read or write the limits. Those that the wire's version lacks keep their values.
void limits_transfer(struct limits *limits, struct wire *wire);

// False if they are cut short.
bool limits_read(struct limits *limits, struct wire *wire);
bool limits_make_sense(const struct limits *limits, const struct station *station);

// `values` are the signals now, by slot.
void protection_init(struct protection *p, const struct station *station, const struct limits *limits,
                     const float *values);
bool protection_allows_level(const struct protection *p, const float *level);
// For a parking load, which is a force in every control mode.
bool protection_allows_force(const struct protection *p, const float *force);
bool protection_allows_point(const struct protection *p, const struct wire_point *point);
bool protection_raises_interlock(const struct protection *p, struct trip trip);

// Judge what a point achieved, and then widen what the specimen is known to do.
struct trip protection_screen(const struct protection *p, const struct wire_point *point,
                              const float *values);
void protection_learn(struct protection *p, const struct wire_point *point, const float *values);

// Judge one live sample. `command` is the output that it answers to, or null.
struct trip protection_judge(const struct protection *p, const float *values, const float *command);

#endif
