// The command, tick by tick, in the output's codes: haversines, straight segments and rests.
#ifndef MOTION_H
#define MOTION_H

#include <stdbool.h>
#include <stdint.h>

#include "sizes.h"

#define HAVERSINE_STEPS 256

struct motion {
    int32_t output[MOST_CHANNELS];
    int32_t origin[MOST_CHANNELS], command[MOST_CHANNELS]; // the two ends of the segment or the glide
    int32_t target[MOST_CHANNELS], way[MOST_CHANNELS];     // where to rest, and how far that is from the last
    uint32_t ticks, ticks_left;                            // of the segment
    uint32_t phase, phase_step, remainder, remainder_step; // 2^24 is the whole segment
    uint32_t glide;                                        // 2^30 is all of it still to go
    uint32_t glide_rate, quick_ticks;
    int32_t slew_step;
    bool linear, slewing;
    uint16_t haversine[HAVERSINE_STEPS + 1];
};

// At rest at 0 V. It is slow.
void motion_init(struct motion *motion);

void motion_set_tick(struct motion *motion, uint32_t micros);

// Start a segment from wherever the output is. `command` may lie beyond `target`, to make up for lag.
void motion_begin(struct motion *motion, const int32_t *target, const int32_t *command, uint32_t ticks,
                  bool linear);

// The segment is over, and no other follows: go to its target. The frame answers `delay` ticks late.
void motion_rest(struct motion *motion, uint32_t delay);

// Stay where the output is.
void motion_stop(struct motion *motion);

// Go to `target` at a steady rate, for a frame that has stopped. True if the output was at the last one.
bool motion_slew(struct motion *motion, const int32_t *target);

// Work out the next `output` of each of the channels.
void motion_step(struct motion *motion, unsigned channels);

#endif
