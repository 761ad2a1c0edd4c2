#include "peaks.h"

#include <stddef.h>

#include "numbers.h"

#define FLAT 0.005f  // of the larger range beside a point: an edge this near the value on arrival is no flank
#define SMALL 5      // a range so many times smaller than its neighbour may be lost in a frame's lag
#define CLEAR 128    // codes, or 40 mV: the extreme of such a range stands out of the noise
#define FOLLOWING 26 // 256ths: how much of each peak's own delay is taken over, where the delay is not given

static int32_t after(uint32_t tick, uint32_t other) {
    return (int32_t)(tick - other);
}

// Age 0 is the oldest. Null if there is none.
static const struct move *move_of(const struct peaks *p, unsigned age) {
    return age < p->count ? &p->moves[(p->oldest + age) % MOST_MOVES] : NULL;
}

static struct reading *reading_of(struct peaks *p, unsigned age) {
    return &p->readings[(p->oldest + age) % 2];
}

static void open_reading(struct peaks *p, unsigned age) {
    const struct move *move = move_of(p, age);
    struct reading *reading = reading_of(p, age);
    uint32_t ticks = move->end - move->start;
    reading->arrived = reading->has_window = false;
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        reading->extremes[i].is_open = false;
    if (move->captures)
        sampler_begin(&reading->sampler, p->captured, ticks, CAPTURE_SAMPLES);
    if (move->captures && move->is_ramp)
        sampler_begin(&p->curve_sampler, p->captured, ticks, ticks < CURVE_SAMPLES ? ticks : CURVE_SAMPLES);
}

void peaks_add(struct peaks *p, const struct move *move) {
    p->moves[(p->oldest + p->count++) % MOST_MOVES] = *move;
    if (p->count <= 2)
        open_reading(p, p->count - 1);
}

static void capture(struct peaks *p, const struct move *move, struct reading *reading,
                    const struct codes *codes) {
    uint32_t tick = p->at - move->start - 1, made = reading->sampler.made;
    struct wire_sample sample;
    sampler_add(&reading->sampler, p->scales, tick, codes, &sample);
    for (; made < reading->sampler.made; made++) {
        reading->capture.force[made] = sample.values[0];
        reading->capture.cod[made] = sample.values[1];
    }
    if (!move->is_ramp)
        return;
    made = p->curve_sampler.made;
    sampler_add(&p->curve_sampler, p->scales, tick, codes, &sample);
    while (made < p->curve_sampler.made)
        p->curve[made++] = sample;
}

static void widen_window(struct reading *reading, const struct codes *codes, unsigned inputs) {
    if (!reading->has_window) {
        reading->has_window = true;
        reading->lowest = reading->highest = reading->first = *codes;
    }
    for (unsigned i = 0; i < inputs; i++) {
        int16_t code = reading->last.of[i] = codes->of[i];
        if (code < reading->lowest.of[i])
            reading->lowest.of[i] = code;
        if (code > reading->highest.of[i])
            reading->highest.of[i] = code;
    }
}

// `next` is null for the second of the two moves.
static void follow(struct peaks *p, unsigned age, const struct move *next, const struct codes *codes) {
    const struct move *move = move_of(p, age);
    struct reading *reading = reading_of(p, age);
    int32_t late = after(p->at, move->end), lag = (int32_t)p->lag;
    if (after(p->at, move->start) <= 0)
        return;
    if (move->captures)
        capture(p, move, reading, codes);
    if (late < -lag)
        return;
    bool arrives = late >= 0 && !reading->arrived;
    if (arrives) {
        reading->arrived = true;
        reading->on_arrival = *codes;
    }
    int32_t into_next = next ? after(p->at, next->start) : 0;
    for (unsigned i = 0, channels = p->scales->station->channels; i < channels; i++) {
        struct extreme *extreme = &reading->extremes[i];
        int16_t code = codes->of[p->scales->feedback[i]];
        int sense = move->sense[i];
        if (arrives || late == lag - lag / 4)
            extreme->nearby = code;
        if (extreme->is_open && (sense ? (code - extreme->code) * sense <= 0 : !arrives))
            continue;
        if (extreme->is_open && into_next > 0 && next->sense[i] == sense)
            continue; // it goes on, so what comes now belongs to the next move
        if (!extreme->is_open)
            extreme->opened = p->at;
        extreme->is_open = true;
        extreme->code = code;
        extreme->place = p->at;
        if (i == 0)
            reading->at_extreme = *codes;
        if (next && sense)
            reading_of(p, 1)->extremes[i].is_open = false; // its extreme comes after this one
    }
    // The other signals turn a little earlier or later: within half a segment on each side.
    if (2 * late >= -after(move->end, move->start) && 2 * late >= -lag && 2 * late <= lag &&
        (!next || 2 * into_next <= after(next->end, next->start)))
        widen_window(reading, codes, p->scales->inputs);
}

// Whether any actuator stops or turns back at the end of the move.
static bool turns(const struct move *move, const struct move *next) {
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        if (move->sense[i] && (!next || next->sense[i] != move->sense[i] || next->start != move->end))
            return true;
    return false;
}

bool peaks_sample(struct peaks *p, uint32_t now, const struct codes *codes) {
    if (!p->count)
        return false;
    const struct move *move = move_of(p, 0), *next = move_of(p, 1);
    p->at = now - p->latency - peaks_delay(p);
    follow(p, 0, next, codes);
    if (next)
        follow(p, 1, NULL, codes);
    return peaks_has_arrived(p) &&
           (after(p->at, move->end) >= (int32_t)p->lag || (next && reading_of(p, 1)->arrived) ||
            (!move->is_ramp && !turns(move, next)));
}

bool peaks_has_arrived(const struct peaks *p) {
    return p->count && p->readings[p->oldest % 2].arrived;
}

// Whether a turn is as late as the frame is. After a quick segment, a slow one lets the load come nearer its
// target for much longer than that. And in a small turn, it is the noise that places the extreme.
static bool tells_delay(const struct move *move, const struct move *next, unsigned channel) {
    uint32_t own = move->range[channel] / CLEAR, back = next->range[channel] / CLEAR;
    uint32_t ticks = move->end - move->start, next_ticks = next->end - next->start;
    // Each bends by its range over the square of its duration.
    uint32_t bend = own * next_ticks * next_ticks, next_bend = back * ticks * ticks;
    return own && back && bend > next_bend / SMALL && next_bend > bend / SMALL;
}

// The controlled signal where it turned.
static float read_extreme(struct peaks *p, unsigned channel) {
    const struct move *move = move_of(p, 0), *next = move_of(p, 1);
    const struct reading *reading = reading_of(p, 0);
    const struct extreme *extreme = &reading->extremes[channel];
    const struct scales *scales = p->scales;
    unsigned slot = scales->station->controlled[channel];
    int32_t code = extreme->code, on_arrival = reading->on_arrival.of[scales->feedback[channel]];
    if (!move->sense[channel] || !next || next->sense[channel] != -move->sense[channel])
        return scales_value(scales, slot, code, 1);

    int32_t own = move->range[channel], back = next->range[channel], lag = (int32_t)p->lag;
    bool distinct = SMALL * own > back && SMALL * back > own;
    if (p->following && distinct && after(next->end, move->start) < 2 * lag &&
        tells_delay(move, next, channel))
        p->delay = clamp(p->delay + FOLLOWING * after(extreme->place, move->end), 0, 256 * lag);
    bool at_start = extreme->place == extreme->opened, at_end = extreme->place == p->at;
    if (at_start || at_end) {
        // In a slow turn a valve's overlap lets the load creep on for longer than any lag.
        bool slow = at_end && after(p->at, move->end) >= lag;
        float gap = (float)(code - (slow ? extreme->nearby : on_arrival)) * scales->per_code[slot];
        float flat = FLAT * scales_level(scales, channel, own > back ? own : back);
        bool missed = at_start && distinct && after(extreme->opened, move->end) >= 0;
        if (missed || magnitude(gap) > magnitude(flat))
            return distinct ? NO_READING : scales_value(scales, slot, on_arrival, 1);
    }
    return scales_value(scales, slot, code, 1);
}

// An input's own extreme in the direction that it has come, or its value at the controlled one if it goes on.
static int16_t other_extreme(const struct peaks *p, const struct reading *reading, unsigned input) {
    int16_t there = reading->at_extreme.of[input];
    int16_t own = (there >= p->last_result.of[input] ? &reading->highest : &reading->lowest)->of[input];
    return own != reading->first.of[input] && own != reading->last.of[input] ? own : there;
}

const struct move *peaks_finish(struct peaks *p, float *values, const struct wire_capture **capture) {
    const struct station *station = p->scales->station;
    const struct move *move = move_of(p, 0);
    struct reading *reading = reading_of(p, 0);
    struct codes result = reading->on_arrival;
    if (reading->has_window && turns(move, move_of(p, 1)))
        for (unsigned input = 0; input < p->scales->inputs; input++)
            result.of[input] = other_extreme(p, reading, input);
    p->last_result = result;
    uint32_t controlled = 0;
    for (unsigned i = 0; i < station->channels; i++) {
        values[station->controlled[i]] = read_extreme(p, i);
        controlled |= 1u << station->controlled[i];
    }
    for (unsigned slot = 0; slot < slot_count(station); slot++)
        if (!(controlled >> slot & 1))
            values[slot] = scales_value(p->scales, slot, result.of[scales_input(p->scales, slot)], 1);
    *capture = move->captures ? &reading->capture : NULL;
    p->oldest++;
    if (--p->count >= 2)
        open_reading(p, 1);
    return move;
}
