#include "motion.h"

#include "numbers.h"

#define WHOLE_PHASE (1u << 24)
#define WHOLE_GLIDE (1u << 30)
#define GLIDE_MICROS 300000u // the time constant with which a resting command goes on to its target
#define SLEW_MICROS 500000u  // for 10 V
// After a quick segment a loop's integrator is wound up, and would carry the load too far.
#define QUICK_MICROS 100000u
#define WOUND_UP 983u // 1.5 % of the range, in 65536ths

// By its series, from 0 to a quarter turn.
static float sine(float angle) {
    float sum = 1;
    for (int n = 12; n; n -= 2)
        sum = 1 - sum * angle * angle / (float)(n * (n + 1));
    return angle * sum;
}

void motion_set_tick(struct motion *m, uint32_t micros) {
    m->glide_rate = 65536 * micros / GLIDE_MICROS;
    m->quick_ticks = QUICK_MICROS / micros;
    m->slew_step = (int32_t)(1 + 32768 * micros / SLEW_MICROS);
}

void motion_init(struct motion *m) {
    *m = (struct motion){0};
    for (int i = 0; i <= HAVERSINE_STEPS; i++) {
        float root = sine(1.5707963f * (float)i / HAVERSINE_STEPS);
        m->haversine[i] = (uint16_t)clamp((int32_t)(65536 * root * root + 0.5f), 0, 65535);
    }
}

// `share` 65536ths of `way`, which has 16 bits and a sign.
static int32_t part_of(int32_t way, uint32_t share) {
    int32_t part = (int32_t)(((uint32_t)(way < 0 ? -way : way) * share + 32768) >> 16);
    return way < 0 ? -part : part;
}

void motion_begin(struct motion *m, const int32_t *target, const int32_t *command, uint32_t ticks,
                  bool linear) {
    for (unsigned i = 0; i < MOST_CHANNELS; i++) {
        m->origin[i] = m->output[i];
        m->command[i] = command[i];
        m->way[i] = target[i] - m->target[i];
        m->target[i] = target[i];
    }
    m->ticks = m->ticks_left = ticks;
    m->phase = m->remainder = m->glide = 0;
    m->phase_step = WHOLE_PHASE / ticks;
    m->remainder_step = WHOLE_PHASE % ticks;
    m->linear = linear;
    m->slewing = false;
}

// A command beyond the target made up for lag: it steps back at once, to just short of the target. One
// that made up for overshoot steps back by half as much. From there it glides on to the target.
void motion_rest(struct motion *m, uint32_t delay) {
    uint32_t shy = 0;
    if (m->ticks < m->quick_ticks) {
        // Never back to where the load has already been: that is (pi * delay / duration)^2 / 12 of the range.
        uint32_t ratio = 232 * delay / m->ticks;
        shy = ratio < 32 ? ratio * ratio : WOUND_UP;
    }
    for (unsigned i = 0; i < MOST_CHANNELS; i++) {
        int32_t short_by = m->way[i] > 0 ? m->target[i] - m->command[i] : m->command[i] - m->target[i];
        bool beyond = !m->way[i] || short_by < 0;
        m->origin[i] = beyond ? m->target[i] - part_of(m->way[i], shy)
                              : m->command[i] - part_of(m->way[i], short_by ? shy / 2 : 0);
        m->command[i] = m->target[i];
    }
    m->glide = WHOLE_GLIDE;
}

void motion_stop(struct motion *m) {
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        m->target[i] = m->output[i];
    m->ticks_left = m->glide = 0;
    m->slewing = false;
}

bool motion_slew(struct motion *m, const int32_t *target) {
    bool arrived = m->slewing;
    for (unsigned i = 0; i < MOST_CHANNELS; i++) {
        arrived &= m->output[i] == m->target[i];
        m->target[i] = target[i];
    }
    m->ticks_left = m->glide = 0;
    m->slewing = true;
    return arrived;
}

static uint32_t share_of_segment(struct motion *m) {
    m->phase += m->phase_step;
    m->remainder += m->remainder_step;
    if (m->remainder >= m->ticks) {
        m->remainder -= m->ticks;
        m->phase++;
    }
    if (!--m->ticks_left)
        return 65536;
    if (m->linear)
        return m->phase >> 8;
    const uint16_t *pair = &m->haversine[m->phase >> 16];
    return pair[0] + ((uint32_t)(pair[1] - pair[0]) * (m->phase & 0xFFFF) >> 16);
}

void motion_step(struct motion *m, unsigned channels) {
    if (m->slewing) {
        for (unsigned i = 0; i < channels; i++)
            m->output[i] += clamp(m->target[i] - m->output[i], -m->slew_step, m->slew_step);
        return;
    }
    uint32_t share;
    if (m->ticks_left) {
        share = share_of_segment(m);
    } else if (m->glide) {
        m->glide = m->glide >> 16 ? m->glide - (m->glide >> 16) * m->glide_rate : 0;
        share = (WHOLE_GLIDE - m->glide) >> 14;
    } else {
        return;
    }
    for (unsigned i = 0; i < channels; i++)
        m->output[i] = m->origin[i] + part_of(m->command[i] - m->origin[i], share);
}
