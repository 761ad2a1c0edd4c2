#include "player.h"

#include <stddef.h>

#include "numbers.h"

#define LAG_MICROS 100000u // the longest that a frame may lag
#define TRIGGER_MICROS 2000u

void player_set_tick(struct player *p, uint32_t micros) {
    p->tick_micros = micros;
    p->owed_micros = micros / 2;
    p->peaks.lag = LAG_MICROS / micros;
    p->peaks.delay = 0;
    motion_set_tick(&p->motion, micros);
}

void player_init(struct player *p, struct device *device, uint32_t tick_micros, uint32_t latency) {
    p->device = device;
    p->new_outputs = device->new_outputs;
    p->peaks.scales = &p->scales;
    p->peaks.curve = device->curve;
    p->peaks.latency = latency;
    motion_init(&p->motion);
    player_set_tick(p, tick_micros);
}

static void take_up_scales(struct player *p) {
    const struct station *station = &p->device->station;
    p->setups = p->device->setups;
    scales_init(&p->scales, station);
    p->held_outputs = p->used_inputs = 0;
    for (unsigned i = 0; i < station->channels; i++)
        if (control_mode(station, i) != QUANTITY_FORCE)
            p->held_outputs |= (uint8_t)(1 << station->outputs[i].number);
    for (unsigned slot = 0; slot < slot_count(station); slot++)
        if (is_wired(station, slot))
            p->used_inputs |= (uint8_t)(1 << station->inputs[slot].number);
    for (unsigned input = 0; input < MOST_INPUTS; input++)
        p->sums[input] = 0;
    p->summed = 0;
    p->has_live_sums = false;
    if (p->new_outputs == p->device->new_outputs)
        return;
    // The frame may not run until the outputs are where their new meaning wants them.
    p->new_outputs = p->device->new_outputs;
    p->permit = false;
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        p->motion.output[i] = 0;
    motion_stop(&p->motion);
}

static void take_up_limits(struct player *p) {
    const struct wire_limits *limits = &p->device->protection.limits.common;
    p->configures = p->device->configures;
    p->peaks.captured[0] = limits->captured[0];
    p->peaks.captured[1] = limits->captured[1];
    p->peaks.following = limits->delay < 0;
    if (!p->peaks.following)
        p->peaks.delay = (int32_t)(limits->delay * 256e6f) / (int32_t)p->tick_micros;
}

// Stay where the command is. A move that is under way is given up.
static void stop_here(struct player *p) {
    if (!p->motion.ticks_left)
        return;
    if (p->peaks.count)
        p->peaks.count--;
    motion_stop(&p->motion);
    for (unsigned i = 0; i < p->device->station.channels; i++)
        p->level[i] = scales_level(&p->scales, i, p->motion.output[i]);
}

static void give_up_moves(struct player *p) {
    stop_here(p);
    p->peaks.count = 0;
}

static void begin_move(struct player *p, const struct wire_point *point, bool is_ramp) {
    uint32_t ticks = point->micros / p->tick_micros;
    p->owed_micros += point->micros % p->tick_micros;
    if (p->owed_micros >= p->tick_micros) {
        p->owed_micros -= p->tick_micros;
        ticks++;
    }
    if (!ticks)
        ticks = 1;
    struct move move = {
        .start = p->now - 1,
        .end = p->now - 1 + ticks,
        .clock = p->device->clock + (int64_t)(ticks - 1) * p->tick_micros,
        .is_ramp = is_ramp,
        .captures = point->flags & FLAG_CAPTURE,
    };
    int32_t target[MOST_CHANNELS] = {0}, command[MOST_CHANNELS] = {0};
    for (unsigned i = 0; i < p->device->station.channels; i++) {
        target[i] = scales_code(&p->scales, i, point->target[i]);
        command[i] = scales_code(&p->scales, i, point->command[i]);
        int32_t sense = clamp(target[i] - p->motion.target[i], -1, 1),
                range = command[i] - p->motion.output[i];
        move.sense[i] = (int8_t)(p->scales.inverted[i] ? -sense : sense);
        move.range[i] = (uint16_t)(range < 0 ? -range : range);
        p->level[i] = point->target[i];
    }
    p->triggers = point->flags & FLAG_TRIGGER;
    motion_begin(&p->motion, target, command, ticks, point->flags & FLAG_LINEAR);
    peaks_add(&p->peaks, &move);
}

static void begin_ramp(struct player *p) {
    struct wire_point point = {.micros = (uint32_t)(int32_t)(p->ramp.seconds * 1e6f)};
    if (p->ramp.capture) {
        point.flags = FLAG_CAPTURE;
        p->device->curve_count = 0; // the last curve is about to be overwritten
    }
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        point.target[i] = point.command[i] = p->ramp.level[i];
    give_up_moves(p);
    begin_move(p, &point, true);
}

static void finish_move(struct player *p) {
    float values[MOST_SLOTS];
    const struct wire_capture *capture;
    const struct move *move = peaks_finish(&p->peaks, values, &capture);
    if (!move->is_ramp) {
        device_complete(p->device, move->clock, values, capture);
        return;
    }
    if (capture)
        p->device->curve_count = p->peaks.curve_sampler.made;
    device_end_ramp(p->device, &p->ramp, capture);
}

// The nearest command that each controlled signal may answer to. The delay is known only roughly, and on a
// quick flank that must not look like a signal astray.
static void nearest_commands(const struct player *p, const float *values, float *commands) {
    const struct device *d = p->device;
    uint32_t delay = peaks_delay(&p->peaks), latency = p->peaks.latency;
    uint32_t ticks_back[3] = {latency, latency + delay + LIVE_TICKS, latency + 2 * delay + 2 * LIVE_TICKS};
    for (unsigned i = 0; i < d->station.channels; i++) {
        commands[i] = values[d->station.controlled[i]];
        if (!is_finite(d->protection.limits.channels[i].tracking))
            continue;
        int32_t low = FULL_SCALE_CODE, high = -FULL_SCALE_CODE;
        for (unsigned tap = 0; tap < 3; tap++) {
            int32_t code =
                p->past_commands[(p->newest_command - ticks_back[tap] / LIVE_TICKS) % PAST_COMMANDS][i];
            low = code < low ? code : low;
            high = code > high ? code : high;
        }
        float one = scales_level(&p->scales, i, low), other = scales_level(&p->scales, i, high);
        commands[i] = smaller(larger(smaller(one, other), commands[i]), larger(one, other));
    }
}

// A frame that has stopped must find the command where the device wants it, before it may run again.
static void follow_level(struct player *p) {
    int32_t target[MOST_CHANNELS] = {0};
    for (unsigned i = 0; i < p->device->station.channels; i++) {
        p->level[i] = p->device->level[i];
        target[i] = scales_code(&p->scales, i, p->level[i]);
    }
    if (motion_slew(&p->motion, target) && !p->device->interlock)
        p->permit = true;
}

static void observe(struct player *p) {
    struct device *d = p->device;
    float values[MOST_SLOTS], commands[MOST_CHANNELS];
    for (unsigned slot = 0, count = slot_count(&d->station); slot < count; slot++)
        values[slot] =
            scales_value(&p->scales, slot, p->live_sums[scales_input(&p->scales, slot)], LIVE_TICKS);
    nearest_commands(p, values, commands);
    // Until it has its permit, even a frame whose line is tied high counts as stopped.
    bool running = !p->frame_stopped && (p->permit || d->interlock);
    p->has_live_sums = p->frame_stopped = false;
    struct trip trip = device_observe(d, values, running, commands);
    // Once the watchdog has acted, the device may not mind a stopped frame. But no move is made on one.
    if (!trip.cause && !running && p->peaks.count)
        trip = (struct trip){CAUSE_FRAME, NO_SLOT};
    if (trip.cause == CAUSE_FRACTURE && peaks_has_arrived(&p->peaks))
        finish_move(p);
    if (trip.cause)
        device_trip(d, trip);
    if (trip.cause == CAUSE_FRACTURE)
        d->begun = d->done; // no later point met a specimen
    if (!p->peaks.count && (d->interlock || !running))
        follow_level(p);
}

static void sum_inputs(struct player *p, const struct board_inputs *inputs) {
    unsigned count = p->scales.inputs;
    p->frame_stopped |= !inputs->frame_running;
    for (unsigned i = 0; i < count; i++) {
        int32_t code = inputs->codes.of[i];
        // One sample at the end of the range makes the mean no reading, and not a wrong one.
        p->sums[i] += code >= INT16_MAX || code <= -INT16_MAX ? 2 * LIVE_TICKS * FULL_SCALE_CODE : code;
    }
    if (++p->summed < LIVE_TICKS)
        return;
    if (p->has_live_sums)
        observe(p); // it has been put off for as long as it can be
    for (unsigned i = 0; i < count; i++) {
        p->live_sums[i] = p->sums[i];
        p->sums[i] = 0;
    }
    p->summed = 0;
    p->has_live_sums = true;
    p->newest_command++;
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        p->past_commands[p->newest_command % PAST_COMMANDS][i] = (int16_t)p->motion.output[i];
}

// Carry out what the device has decided: the interlock first.
static void obey(struct player *p) {
    struct device *d = p->device;
    if (d->interlock)
        p->permit = false;
    if (p->trips != d->trips) {
        p->trips = d->trips;
        give_up_moves(p);
    }
    if (d->abandoning) {
        stop_here(p);
        if (!p->peaks.count)
            device_abandon_at(d, p->level);
    }
}

// True if it has begun one.
static bool begin_next_move(struct player *p) {
    struct device *d = p->device;
    if (!p->permit)
        return false;
    if (d->has_ramp && device_take_ramp(d, &p->ramp)) {
        begin_ramp(p);
        return true;
    }
    if (p->motion.ticks_left || p->peaks.count == MOST_MOVES)
        return false;
    const struct wire_point *point = device_take(d);
    if (point)
        begin_move(p, point, false);
    else if (d->mode == MODE_RUNNING)
        device_ran_dry(d);
    return point != NULL;
}

static void move_outputs(struct player *p, struct board_outputs *outputs) {
    const struct station *station = &p->device->station;
    bool arrives = p->motion.ticks_left == 1;
    motion_step(&p->motion, station->channels);
    for (unsigned i = 0; i < station->channels; i++)
        outputs->codes[station->outputs[i].number] = (int16_t)p->motion.output[i];
    if (arrives) {
        motion_rest(&p->motion, peaks_delay(&p->peaks)); // unless the next tick begins another move
        if (p->triggers)
            p->trigger_ticks = TRIGGER_MICROS / p->tick_micros;
    }
    if (p->trigger_ticks) {
        p->trigger_ticks--;
        outputs->trigger = true;
    }
}

void player_tick(struct player *p, const struct board_inputs *inputs, struct board_outputs *outputs) {
    struct device *d = p->device;
    p->now++;
    d->clock += p->tick_micros;
    device_tick(d, (uint64_t)d->clock);
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        outputs->codes[i] = 0;
    outputs->trigger = false;
    if (inputs->failed && !d->interlock)
        device_trip(d, (struct trip){CAUSE_OUTPUT, NO_SLOT});
    if (!d->has_scales) {
        d->frame_running = false;
        return;
    }
    if (p->setups != d->setups)
        take_up_scales(p);
    if (p->configures != d->configures)
        take_up_limits(p);
    obey(p);
    sum_inputs(p, inputs);
    bool finishes =
        peaks_sample(&p->peaks, p->now, &inputs->codes) && !p->frame_stopped && p->trips == d->trips;
    if (finishes)
        finish_move(p);
    obey(p);
    // Each of these takes thousands of instructions, so the live values wait for a tick without the others.
    if (!begin_next_move(p) && !finishes && p->has_live_sums) {
        observe(p);
        obey(p);
    }
    move_outputs(p, outputs);
}
