#include "protection.h"

#include "numbers.h"

// Outside displacement control, a broken specimen lets the actuator go well beyond its furthest stroke.
#define RUNAWAY_RATIO 1.5f
#define RUNAWAY_MM 0.5f
#define RUNAWAY_FORCE 0.5f
// Outside force control, it lets the actuator come near its furthest level at almost no force.
#define NEAR_FURTHEST 0.75f
#define LOST_FORCE 0.1f
#define ZERO_MARGIN 0.02f  // of the span of the force limits
#define LONGEST_DELAY 0.1f // s

static const struct trip NO_TRIP = {CAUSE_NONE, NO_SLOT};

void limits_transfer(struct limits *limits, struct wire *wire) {
    wire_limits(wire, &limits->common);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_channel_limits(wire, &limits->channels[i]);
    for (unsigned i = 0; i < wire->further; i++)
        wire_signal_limits(wire, &limits->further[i]);
}

bool limits_read(struct limits *limits, struct wire *wire) {
    *limits = (struct limits){.common = {.delay = -1, .captured = {1, COD_SLOT}}};
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        limits->channels[i].tracking = UNLIMITED;
    for (unsigned i = 0; i < MOST_FURTHER; i++)
        limits->further[i] = (struct wire_signal_limits){{-UNLIMITED, UNLIMITED}};
    limits_transfer(limits, wire);
    limits->common.interlocks &= (2 << CAUSE_TRACKING) - 1;
    return !wire->overrun;
}

static const float *span_of(const struct limits *limits, const struct station *station, unsigned slot) {
    if (slot == COD_SLOT)
        return limits->common.cod;
    if (slot < stroke_slot(station, 0))
        return limits->channels[slot - force_slot(0)].force;
    if (slot < first_further_slot(station))
        return limits->channels[slot - stroke_slot(station, 0)].displacement;
    return limits->further[slot - first_further_slot(station)].span;
}

static bool is_span(const float span[2]) {
    return span[LOW] < span[HIGH];
}

bool limits_make_sense(const struct limits *limits, const struct station *station) {
    const struct wire_limits *common = &limits->common;
    bool sense = common->watchdog > 0 && common->watchdog <= 60 && common->ramp > 0 && common->ramp <= 600 &&
                 (common->delay == -1 || (common->delay >= 0 && common->delay <= LONGEST_DELAY)) &&
                 common->captured[0] < slot_count(station) && common->captured[1] < slot_count(station);
    for (unsigned slot = 0; slot < slot_count(station); slot++)
        sense &= is_span(span_of(limits, station, slot));
    for (unsigned i = 0; i < station->channels; i++) {
        const struct wire_channel_limits *own = &limits->channels[i];
        sense &= is_span(own->target) && is_span(own->command) && own->test_range >= 0 &&
                 is_finite(own->test_range) && own->tracking > 0;
    }
    return sense;
}

void protection_init(struct protection *p, const struct station *station, const struct limits *limits,
                     const float *values) {
    p->station = station;
    p->limits = *limits;
    for (unsigned slot = 0; slot < slot_count(station); slot++)
        for (unsigned end = LOW; end <= HIGH; end++)
            p->cycling[slot][end] = p->stretched[slot][end] = span_of(limits, station, slot)[end];
    for (unsigned i = 0; i < station->channels; i++) {
        const struct wire_channel_limits *own = &limits->channels[i];
        float most = FULL_SCALE_VOLTS * magnitude(station->outputs[i].per_volt);
        struct guarded_actuator *actuator = &p->actuators[i];
        *actuator = (struct guarded_actuator){
            .target = {larger(own->target[LOW], -most), smaller(own->target[HIGH], most)},
            .command = {larger(own->command[LOW], -most), smaller(own->command[HIGH], most)},
            .margin = ZERO_MARGIN * (own->force[HIGH] - own->force[LOW]),
            .origin = values[stroke_slot(station, i)],
            .last_target = values[station->controlled[i]],
        };
        actuator->static_target[LOW] = smaller(actuator->target[LOW], 0);
        actuator->static_target[HIGH] = larger(actuator->target[HIGH], 0);
        p->stretched[force_slot(i)][LOW] = smaller(own->force[LOW], -actuator->margin);
        p->stretched[force_slot(i)][HIGH] = larger(own->force[HIGH], actuator->margin);
    }
}

bool protection_allows_level(const struct protection *p, const float *level) {
    for (unsigned i = 0; i < p->station->channels; i++)
        if (!within(level[i], p->actuators[i].static_target))
            return false;
    return true;
}

bool protection_allows_force(const struct protection *p, const float *force) {
    for (unsigned i = 0; i < p->station->channels; i++) {
        bool in_force = control_mode(p->station, i) == QUANTITY_FORCE;
        if (!within(force[i], in_force ? p->actuators[i].static_target : p->stretched[force_slot(i)]))
            return false;
    }
    return true;
}

bool protection_allows_point(const struct protection *p, const struct wire_point *point) {
    bool allowed = true;
    for (unsigned i = 0; allowed && i < p->station->channels; i++)
        allowed = within(point->target[i], p->actuators[i].target) &&
                  within(point->command[i], p->actuators[i].command);
    if (!allowed && point->flags & FLAG_STATIC)
        allowed = protection_allows_level(p, point->target) && protection_allows_level(p, point->command);
    return allowed && point->micros;
}

// Only a limit can be told to park the load instead.
bool protection_raises_interlock(const struct protection *p, struct trip trip) {
    if (trip.cause != CAUSE_FORCE && trip.cause != CAUSE_DISPLACEMENT && trip.cause != CAUSE_COD &&
        trip.cause != CAUSE_SIGNAL)
        return true;
    const struct wire_limits *common = &p->limits.common;
    return common->interlocks >> trip.cause & 1 ||
           (trip.slot < 64 && common->interlock_slots >> trip.slot & 1);
}

// The most urgent signal beyond its span: forces, then strokes, the COD, and further signals.
static struct trip first_beyond(const struct protection *p, const float (*spans)[2], const float *values,
                                bool readings_needed) {
    const struct station *station = p->station;
    unsigned further = first_further_slot(station), count = slot_count(station);
    for (unsigned place = 1; place <= count; place++) {
        unsigned slot = place < further ? place : place == further ? COD_SLOT : place - 1;
        bool beyond = false;
        if (!is_nan(values[slot])) {
            beyond = values[slot] < spans[slot][LOW] || values[slot] > spans[slot][HIGH];
        } else if (readings_needed) {
            // The COD and further signals may be missing, and that is for the host to judge.
            beyond = place < further && is_wired(station, slot);
            for (unsigned i = 0; i < station->channels; i++)
                beyond |= station->controlled[i] == slot;
        }
        if (!beyond)
            continue;
        if (place >= further)
            return (struct trip){slot == COD_SLOT ? CAUSE_COD : CAUSE_SIGNAL, (uint8_t)slot};
        return (struct trip){slot < stroke_slot(station, 0) ? CAUSE_FORCE : CAUSE_DISPLACEMENT,
                             (uint8_t)slot};
    }
    return NO_TRIP;
}

// Whether a point ends a long move outwards, near the furthest level so far, at almost no force.
static bool lost_force(const struct guarded_actuator *actuator, float level, float force) {
    float range = level - actuator->last_target;
    float half_largest = 0.5f * larger(actuator->largest_range, magnitude(range));
    for (unsigned end = LOW; end <= HIGH; end++) {
        if (!((end == HIGH ? range : -range) >= half_largest))
            continue;
        float outwards = end == HIGH ? level : -level;
        float carried = larger(actuator->furthest_force[end], end == HIGH ? force : -force);
        if (magnitude(force) < LOST_FORCE * carried && carried > actuator->margin &&
            outwards > NEAR_FURTHEST * larger(actuator->furthest_level[end], outwards))
            return true;
    }
    return false;
}

struct trip protection_screen(const struct protection *p, const struct wire_point *point,
                              const float *values) {
    for (unsigned i = p->station->channels; i--;)
        if (control_mode(p->station, i) != QUANTITY_FORCE &&
            lost_force(&p->actuators[i], point->target[i], values[force_slot(i)]))
            return (struct trip){CAUSE_FRACTURE, (uint8_t)force_slot(i)};
    return first_beyond(p, point->flags & FLAG_STATIC ? p->stretched : p->cycling, values, false);
}

void protection_learn(struct protection *p, const struct wire_point *point, const float *values) {
    for (unsigned i = 0; i < p->station->channels; i++) {
        struct guarded_actuator *actuator = &p->actuators[i];
        float level = point->target[i], force = values[force_slot(i)];
        bool in_force = control_mode(p->station, i) == QUANTITY_FORCE;
        // A point whose force has collapsed may be the beginning of a runaway.
        if (!(in_force && magnitude(force) < RUNAWAY_FORCE * magnitude(level))) {
            float stroke = magnitude(values[stroke_slot(p->station, i)] - actuator->origin);
            actuator->reach = larger(actuator->reach, stroke);
        }
        actuator->carried = larger(actuator->carried, magnitude(force));
        if (in_force)
            continue;
        actuator->furthest_level[LOW] = larger(actuator->furthest_level[LOW], -level);
        actuator->furthest_level[HIGH] = larger(actuator->furthest_level[HIGH], level);
        actuator->furthest_force[LOW] = larger(actuator->furthest_force[LOW], -force);
        actuator->furthest_force[HIGH] = larger(actuator->furthest_force[HIGH], force);
        actuator->largest_range = larger(actuator->largest_range, magnitude(level - actuator->last_target));
        actuator->last_target = level;
    }
}

struct trip protection_judge(const struct protection *p, const float *values, const float *command) {
    const struct station *station = p->station;
    for (unsigned i = 0; i < station->channels; i++) {
        const struct guarded_actuator *actuator = &p->actuators[i];
        if (control_mode(station, i) != QUANTITY_DISPLACEMENT &&
            magnitude(values[force_slot(i)]) < RUNAWAY_FORCE * actuator->carried &&
            magnitude(values[stroke_slot(station, i)] - actuator->origin) >
                RUNAWAY_RATIO * actuator->reach + RUNAWAY_MM)
            return (struct trip){CAUSE_FRACTURE, (uint8_t)force_slot(i)};
    }
    for (unsigned i = 0; command && i < station->channels; i++) {
        float tracking = p->limits.channels[i].tracking;
        if (is_finite(tracking) && !(magnitude(values[station->controlled[i]] - command[i]) <= tracking))
            return (struct trip){CAUSE_TRACKING, station->controlled[i]};
    }
    return first_beyond(p, p->stretched, values, true);
}
