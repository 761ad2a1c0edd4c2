#include "seek.h"

#include "numbers.h"

#define MOST_LEGS 16
#define FIRST_LEG 0.01f // of the test's range
#define GROWTH 3.0f     // a leg is at most this many times the last
#define SHORT_OF 0.8f   // of the way that seems to remain, as a closing crack is stiffer than an open one
#define NEAR 0.001f     // of the span of the force limits

void seek_init(struct seek *seek, const float *goal, const float *start) {
    seek->legs = 0;
    for (unsigned i = 0; i < MOST_CHANNELS; i++) {
        seek->goal[i] = goal[i];
        seek->start[i] = start[i];
    }
}

static float next_for(const struct seek *seek, unsigned i, const struct wire_channel_limits *limits,
                      float level, float force) {
    float missing = seek->goal[i] - force;
    if (!(magnitude(missing) > NEAR * (limits->force[HIGH] - limits->force[LOW])))
        return level;
    float leg = FIRST_LEG * limits->test_range, moved = seek->legs ? level - seek->level_before[i] : 0;
    if (moved != 0) {
        float stiffness = (force - seek->force_before[i]) / moved;
        leg = GROWTH * magnitude(moved);
        if (stiffness > 0)
            leg = smaller(leg, SHORT_OF * magnitude(missing) / stiffness);
    }
    // A load cell that has stuck must not lead it far.
    float low = larger(seek->start[i] - limits->test_range, smaller(limits->target[LOW], 0));
    float high = smaller(seek->start[i] + limits->test_range, larger(limits->target[HIGH], 0));
    return smaller(larger(level + (missing < 0 ? -leg : leg), smaller(low, level)), larger(high, level));
}

bool seek_next(struct seek *seek, const struct protection *p, const float *level, const float *force,
               float *next) {
    bool moves = false;
    for (unsigned i = 0; i < p->station->channels; i++) {
        bool in_force = control_mode(p->station, i) == QUANTITY_FORCE;
        next[i] = in_force ? seek->goal[i] : next_for(seek, i, &p->limits.channels[i], level[i], force[i]);
        moves |= next[i] != level[i];
        seek->level_before[i] = level[i];
        seek->force_before[i] = force[i];
    }
    return ++seek->legs <= MOST_LEGS && moves;
}
