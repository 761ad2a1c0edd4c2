// Between the converters' codes and the station's units. The work of each tick stays in codes, as a small
// processor has no floating-point unit.
#ifndef SCALES_H
#define SCALES_H

#include "station.h"

// One sample of every input.
struct codes {
    _Alignas(4) int16_t of[MOST_INPUTS]; // so that it is copied by words
};

struct scales {
    const struct station *station;
    unsigned inputs; // no input from this number on is used
    float per_code[MOST_SLOTS];
    float level_per_code[MOST_CHANNELS], codes_per_level[MOST_CHANNELS];
    // For each actuator: the input of its controlled signal, and whether that falls as the output rises.
    uint8_t feedback[MOST_CHANNELS];
    bool inverted[MOST_CHANNELS];
};

void scales_init(struct scales *scales, const struct station *station);

// The input that a slot is read from. For one that is not wired, any.
unsigned scales_input(const struct scales *scales, unsigned slot);

// The mean of `count` codes that add up to `sum`. NaN if the slot is not wired, or is at the end of its
// range.
float scales_value(const struct scales *scales, unsigned slot, int32_t sum, int32_t count);

// The nearest code that the output has.
int32_t scales_code(const struct scales *scales, unsigned channel, float level);

static inline float scales_level(const struct scales *scales, unsigned channel, int32_t code) {
    return (float)code * scales->level_per_code[channel];
}

#endif
