// Thins two signals along a segment to a number of samples at even times, each the mean of those around it.
#ifndef SAMPLER_H
#define SAMPLER_H

#include "scales.h"

struct sampler {
    uint8_t slots[2];
    uint32_t ticks, count, made; // it is finished when it has `made` all of `count`
    uint32_t from, to;           // the ticks that the next sample is the mean of
    int32_t sums[2], summed;
};

void sampler_begin(struct sampler *sampler, const uint8_t slots[2], uint32_t ticks, uint32_t count);

// Take the inputs at `tick` of the segment, from 0. If `made` rises, all the new samples are `sample`.
void sampler_add(struct sampler *sampler, const struct scales *scales, uint32_t tick,
                 const struct codes *codes, struct wire_sample *sample);

#endif
