// Finding a force when the actuator holds a displacement or a strain. It agrees with drivers/native/seek.py.
//
// The specimen's stiffness is not known. So the search moves in legs: a small one first, and then each by the
// stiffness that the last one showed.
#ifndef SEEK_H
#define SEEK_H

#include "protection.h"

struct seek {
    float goal[MOST_CHANNELS], start[MOST_CHANNELS];
    float level_before[MOST_CHANNELS], force_before[MOST_CHANNELS]; // the last leg
    unsigned legs;
};

void seek_init(struct seek *seek, const float *goal, const float *start);

// Where to go `next` from `level`, at which the actuators carry `force`. False when the search is over.
bool seek_next(struct seek *seek, const struct protection *p, const float *level, const float *force,
               float *next);

#endif
