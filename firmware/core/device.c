#include "device.h"

#include <stddef.h>

#include "numbers.h"

#define RAMP_INDEX (-1) // the `first` of a POLL that asks for the capture of the last ramp

static const float ZERO[MOST_CHANNELS];

static void copy_levels(float *to, const float *from) {
    for (unsigned i = 0; i < MOST_CHANNELS; i++)
        to[i] = from[i];
}

static bool is_trip(unsigned cause) {
    return cause > CAUSE_WATCHDOG;
}

static bool is_loaded(const struct device *d) {
    for (unsigned i = 0; i < d->station.channels; i++)
        if (d->level[i] != 0)
            return true;
    return false;
}

static union place *place_of(struct device *d, int64_t index) {
    return &d->queue[(uint32_t)index % QUEUE_POINTS];
}

static struct wire_capture *kept_capture(struct device *d, unsigned age) {
    return &d->captures[(d->oldest_capture + age) % KEPT_CAPTURES];
}

static int64_t queued(const struct device *d) {
    return d->done + d->moving + d->waiting;
}

static unsigned free_places(const struct device *d) {
    return QUEUE_POINTS - d->results - d->moving - d->waiting;
}

// Start afresh with the station's actuators and signals.
static void start_afresh(struct device *d) {
    d->in_force = all_in_force(&d->station);
    copy_levels(d->level, ZERO);
    copy_levels(d->park, ZERO);
    for (unsigned slot = 0; slot < MOST_SLOTS; slot++)
        d->values[slot] = slot == COD_SLOT ? NO_READING : 0;
    d->has_limits = d->has_ramp_capture = false;
    d->results = d->moving = d->waiting = d->capture_count = d->curve_count = 0;
    d->tripped_slot = NO_SLOT;
    d->new_outputs++;
}

void device_init(struct device *d, const struct wire_identity *identity, uint64_t boot) {
    d->identity = *identity;
    d->identity.features = FEATURE_ALL | FEATURE_ABANDON | FEATURE_SEEK | FEATURE_CURVE | FEATURE_SCALES;
    d->identity.queue = QUEUE_POINTS;
    d->identity.payload = PAYLOAD_BYTES;
    d->identity.samples = CAPTURE_SAMPLES;
    d->identity.pace = 1;
    d->boot = boot;
    d->frame_running = true;
    d->last_flags = FLAG_REST | FLAG_WAIT;
    station_init(&d->station);
    start_afresh(d);
}

// Coming to rest

static void drop_queue(struct device *d) {
    d->waiting = 0;
    d->epoch++;
}

// The command for a frame that has stopped, so that the load does not jump when the pressure returns.
// That is zero force, or else the displacement or strain as it is measured, unless its gauge has failed.
static void take_unloaded_level(struct device *d) {
    for (unsigned i = 0; i < d->station.channels; i++) {
        float measured = d->values[d->station.controlled[i]], span[2] = {-UNLIMITED, UNLIMITED};
        if (control_mode(&d->station, i) == QUANTITY_FORCE) {
            d->level[i] = 0;
            continue;
        }
        if (d->has_limits) {
            span[LOW] = smaller(d->protection.limits.channels[i].target[LOW], 0);
            span[HIGH] = larger(d->protection.limits.channels[i].target[HIGH], 0);
        }
        if (within(measured, span))
            d->level[i] = measured;
    }
}

static void plan_ramp(struct device *d, const float *level, float seconds, bool capture) {
    d->mode = MODE_RAMPING;
    d->has_ramp = true;
    d->ramp = (struct ramp){.seconds = seconds, .capture = capture};
    copy_levels(d->ramp.level, level);
}

static void go_to_force(struct device *d, const float *force, float seconds) {
    if (d->in_force) {
        plan_ramp(d, force, seconds, false);
        return;
    }
    d->seeking = true;
    seek_init(&d->seek, force, d->level);
    plan_ramp(d, d->level, 0.5f * seconds, false);
}

// From wherever the actuator is. Outside force control it stops there first, so that the force is at rest.
static void park_load(struct device *d) {
    if (!d->in_force)
        take_unloaded_level(d);
    go_to_force(d, d->park, d->protection.limits.common.ramp);
}

static void settle(struct device *d) {
    bool at_rest = d->last_flags & FLAG_REST || !d->waiting || d->abandoning;
    if (d->mode != MODE_STOPPING || d->moving || !at_rest)
        return;
    d->mode = MODE_HELD;
    d->abandoning = false;
    if (d->cause == CAUSE_WATCHDOG && d->has_limits) {
        drop_queue(d);
        park_load(d);
    }
}

// The actuator's face

void device_tick(struct device *d, uint64_t now) {
    if (!d->watched || !d->has_limits || now - d->heard <= d->watchdog_micros)
        return;
    d->watched = false;
    if (is_trip(d->cause))
        return;
    d->cause = CAUSE_WATCHDOG;
    d->epoch++;
    if (d->mode != MODE_RAMPING) {
        d->mode = MODE_STOPPING;
        settle(d);
    } else if (!d->abandoning) {
        park_load(d);
    }
}

const struct wire_point *device_take(struct device *d) {
    bool goes_on = d->mode == MODE_RUNNING || (d->mode == MODE_STOPPING && !(d->last_flags & FLAG_REST));
    if (!goes_on || d->abandoning || !d->waiting)
        return NULL;
    union place *place = place_of(d, d->done + d->moving);
    d->waiting--;
    d->moving++;
    d->begun = d->done + d->moving;
    d->last_flags = place->planned.point.flags;
    copy_levels(d->park, place->planned.park);
    return &place->planned.point;
}

void device_complete(struct device *d, int64_t clock, const float *values,
                     const struct wire_capture *capture) {
    if (!d->moving)
        return;
    union place *place = place_of(d, d->done);
    struct trip trip = protection_screen(&d->protection, &place->planned.point, values);
    protection_learn(&d->protection, &place->planned.point, values);
    copy_levels(d->level, place->planned.point.target);
    place->result.clock = clock;
    for (unsigned slot = 0; slot < slot_count(&d->station); slot++)
        place->result.values[slot] = values[slot];
    if (capture && d->capture_count < KEPT_CAPTURES) {
        struct wire_capture *kept = kept_capture(d, d->capture_count++);
        *kept = *capture;
        kept->index = d->done;
    }
    d->done++;
    d->results++;
    d->moving--;
    if (trip.cause)
        device_trip(d, trip);
    else if (d->mode == MODE_RUNNING && !d->moving && !d->waiting)
        device_ran_dry(d);
    settle(d);
}

void device_ran_dry(struct device *d) {
    if (!(d->last_flags & FLAG_WAIT)) {
        d->underruns++;
        d->last_flags |= FLAG_WAIT;
    }
}

void device_abandon_at(struct device *d, const float *level) {
    copy_levels(d->level, level);
    d->begun = d->done;
    d->moving = 0;
    drop_queue(d);
    d->mode = MODE_IDLE;
    d->abandoning = false;
    if (d->cause == CAUSE_WATCHDOG)
        park_load(d);
}

bool device_take_ramp(struct device *d, struct ramp *ramp) {
    if (!d->has_ramp)
        return false;
    d->has_ramp = false;
    *ramp = d->ramp;
    return true;
}

void device_end_ramp(struct device *d, const struct ramp *ramp, const struct wire_capture *capture) {
    if (d->interlock || !d->frame_running)
        take_unloaded_level(d);
    else
        copy_levels(d->level, ramp->level);
    d->has_ramp_capture = capture != NULL;
    if (capture) {
        d->ramp_capture = *capture;
        d->ramp_capture.index = 0;
    }
    if (d->mode != MODE_RAMPING || d->has_ramp)
        return;
    float next[MOST_CHANNELS] = {0};
    if (d->abandoning) {
        device_abandon_at(d, d->level);
    } else if (d->seeking && seek_next(&d->seek, &d->protection, d->level, &d->values[force_slot(0)], next)) {
        plan_ramp(d, next, ramp->seconds, false);
    } else {
        d->mode = MODE_IDLE;
        d->seeking = false;
    }
}

struct trip device_observe(struct device *d, const float *values, bool frame_running, const float *command) {
    struct trip trip = {CAUSE_NONE, NO_SLOT};
    for (unsigned slot = 0, count = slot_count(&d->station); slot < count; slot++)
        d->values[slot] = values[slot];
    d->frame_running = frame_running;
    if (d->interlock || (!frame_running && !d->in_force && !d->watched)) {
        take_unloaded_level(d);
    } else if (d->has_limits && (d->watched || is_loaded(d))) {
        if (frame_running)
            trip = protection_judge(&d->protection, values, command);
        else
            trip.cause = CAUSE_FRAME;
        // While it parks after one trip, only a worse one counts.
        bool worse =
            trip.cause == CAUSE_FRACTURE || trip.cause == CAUSE_FRAME || trip.cause == CAUSE_TRACKING;
        if (is_trip(d->cause) && !worse)
            trip.cause = CAUSE_NONE;
    }
    return trip;
}

void device_trip(struct device *d, struct trip trip) {
    if (!is_trip(d->cause) || trip.cause == CAUSE_FRACTURE) {
        d->cause = trip.cause;
        d->tripped_slot = trip.slot;
    }
    d->trips++;
    d->moving = 0;
    d->abandoning = false;
    drop_queue(d);
    if (d->has_limits && !protection_raises_interlock(&d->protection, trip)) {
        park_load(d);
        return;
    }
    d->mode = MODE_IDLE;
    d->has_ramp = d->seeking = false;
    d->interlock = true;
    take_unloaded_level(d);
    copy_levels(d->park, ZERO);
    d->watched = false; // or, after a reset, a frame that nobody could start yet would trip again
}

// The host's orders

static uint8_t set_up(struct device *d, struct wire *request) {
    struct station station;
    if (!station_read(&station, request))
        return ANSWER_MALFORMED;
    bool outputs_stay = d->has_scales && same_outputs(&station, &d->station);
    if (outputs_stay && same_inputs(&station, &d->station))
        return ANSWER_OK; // a host that resumes disturbs nothing
    if (d->mode != MODE_IDLE || (!outputs_stay && is_loaded(d) && d->frame_running))
        return ANSWER_WRONG_MODE;
    d->station = station;
    d->has_scales = true;
    d->setups++;
    if (!outputs_stay)
        start_afresh(d);
    return ANSWER_OK;
}

static uint8_t configure(struct device *d, struct wire *request) {
    struct limits limits;
    if (!limits_read(&limits, request))
        return ANSWER_MALFORMED;
    if (d->mode != MODE_IDLE || !d->has_scales)
        return ANSWER_WRONG_MODE;
    if (!limits_make_sense(&limits, &d->station))
        return ANSWER_MALFORMED;
    protection_init(&d->protection, &d->station, &limits, d->values);
    d->watchdog_micros = (uint32_t)(int32_t)(limits.common.watchdog * 1e6f);
    d->has_limits = true;
    d->configures++;
    return ANSWER_OK;
}

static uint8_t start(struct device *d, struct wire *request) {
    struct wire_start asked;
    wire_start(request, &asked);
    if (request->overrun)
        return ANSWER_MALFORMED;
    if (is_trip(d->cause) || !d->frame_running)
        return ANSWER_TRIPPED;
    bool goes_on = asked.test == d->test && asked.index == d->done;
    if (d->mode == MODE_RUNNING && goes_on)
        return ANSWER_OK;
    if (!d->has_limits || (d->mode != MODE_IDLE && d->mode != MODE_HELD))
        return ANSWER_WRONG_MODE;
    if (!goes_on) {
        // A test's counter never goes back, and a held queue belongs to its own index.
        int64_t least = asked.test == d->test ? d->done : 0;
        if (d->mode == MODE_HELD || asked.index < least || asked.index >= (int64_t)1 << 62)
            return ANSWER_WRONG_INDEX;
        d->results = d->capture_count = 0;
    }
    d->test = asked.test;
    d->done = d->begun = asked.index;
    d->mode = MODE_RUNNING;
    d->cause = CAUSE_NONE;
    d->watched = true;
    d->last_flags = FLAG_REST | FLAG_WAIT;
    return ANSWER_OK;
}

static uint8_t take_block(struct device *d, struct wire *request) {
    struct wire_block block = {0};
    wire_block(request, &block);
    unsigned left = request->size - request->at, count = left / wire_point_size(request);
    if (request->overrun || left != count * wire_point_size(request))
        return ANSWER_MALFORMED;
    if (d->mode != MODE_RUNNING || !d->has_limits)
        return ANSWER_WRONG_MODE;
    if (block.first <= queued(d) - count)
        return ANSWER_OK; // sent twice, applied once
    if (block.first != queued(d))
        return ANSWER_WRONG_INDEX;
    if (count > free_places(d))
        return ANSWER_FULL;
    if (!protection_allows_force(&d->protection, block.park))
        return ANSWER_BEYOND_LIMITS;
    for (unsigned i = 0; i < count; i++) {
        union place *place = place_of(d, block.first + i);
        wire_point(request, &place->planned.point);
        copy_levels(place->planned.park, block.park);
        if (!protection_allows_point(&d->protection, &place->planned.point))
            return ANSWER_BEYOND_LIMITS;
    }
    d->waiting += count;
    return ANSWER_OK;
}

// Outside force control, only a search for a force can be known to unload.
static bool unloads(const struct device *d, const struct wire_ramp *ramp) {
    for (unsigned i = 0; i < d->station.channels; i++) {
        float now = control_mode(&d->station, i) == QUANTITY_FORCE ? d->level[i] : d->values[force_slot(i)];
        if (!within(ramp->level[i], (float[2]){smaller(now, 0), larger(now, 0)}))
            return false;
    }
    return ramp->seek || d->in_force;
}

static uint8_t begin_ramp(struct device *d, struct wire *request) {
    struct wire_ramp asked = {0};
    wire_ramp(request, &asked);
    if (request->overrun)
        return ANSWER_MALFORMED;
    if (asked.number != d->ramps + 1)
        return asked.number == d->ramps ? ANSWER_OK : ANSWER_WRONG_INDEX;
    if (d->mode != MODE_IDLE || !d->has_limits)
        return ANSWER_WRONG_MODE;
    if (d->interlock || !d->frame_running || (is_trip(d->cause) && !unloads(d, &asked)))
        return ANSWER_TRIPPED;
    const struct protection *p = &d->protection;
    bool allowed =
        asked.seek ? protection_allows_force(p, asked.level) : protection_allows_level(p, asked.level);
    if (!(asked.seconds > 0 && asked.seconds <= 600 && allowed && protection_allows_force(p, asked.park)))
        return ANSWER_BEYOND_LIMITS;
    d->ramps = asked.number;
    copy_levels(d->park, asked.park);
    d->watched = true;
    if (d->cause == CAUSE_WATCHDOG)
        d->cause = CAUSE_NONE;
    if (asked.seek)
        go_to_force(d, asked.level, asked.seconds);
    else
        plan_ramp(d, asked.level, asked.seconds, asked.capture);
    return ANSWER_OK;
}

// A park that the controller makes by itself is not given up.
static void abandon(struct device *d) {
    if (d->mode == MODE_RUNNING || d->mode == MODE_STOPPING) {
        d->mode = MODE_STOPPING;
        d->abandoning = true;
        settle(d);
    } else if (d->mode == MODE_RAMPING && !d->cause) {
        d->abandoning = true;
        d->has_ramp = d->seeking = false;
    }
}

static uint8_t obey(struct device *d, unsigned kind, struct wire *request) {
    struct wire_order order;
    wire_order(request, &order);
    if (request->overrun)
        return ANSWER_MALFORMED;
    if (order.boot != d->boot || order.epoch != d->epoch)
        return ANSWER_STALE;
    // A host of version 1 takes every level for a force.
    bool has_levels = kind == KIND_CONFIGURE || kind == KIND_START || kind == KIND_BLOCK || kind == KIND_RAMP;
    if (request->version == 1 && !d->in_force && has_levels)
        return ANSWER_WRONG_MODE;
    switch (kind) {
    case KIND_SETUP:
        return set_up(d, request);
    case KIND_CONFIGURE:
        return configure(d, request);
    case KIND_START:
        return start(d, request);
    case KIND_BLOCK:
        return take_block(d, request);
    case KIND_RAMP:
        return begin_ramp(d, request);
    case KIND_ABANDON:
        abandon(d);
        return ANSWER_OK;
    case KIND_HOLD:
        if (d->mode == MODE_RUNNING) {
            d->mode = MODE_STOPPING;
            settle(d);
        }
        return ANSWER_OK;
    case KIND_FLUSH:
        if (d->mode != MODE_HELD && d->mode != MODE_IDLE)
            return ANSWER_WRONG_MODE;
        drop_queue(d);
        d->mode = MODE_IDLE;
        return ANSWER_OK;
    case KIND_RESET:
        if (d->mode != MODE_IDLE)
            return ANSWER_WRONG_MODE;
        d->cause = CAUSE_NONE;
        d->interlock = false;
        d->tripped_slot = NO_SLOT;
        return ANSWER_OK;
    case KIND_RELEASE:
        if (d->mode != MODE_IDLE)
            return ANSWER_WRONG_MODE;
        d->watched = false;
        return ANSWER_OK;
    default:
        return ANSWER_MALFORMED;
    }
}

static void forget_results(struct device *d, int64_t acknowledged) {
    if (acknowledged <= d->done - d->results || acknowledged > d->done)
        return;
    d->results = (unsigned)(d->done - acknowledged);
    while (d->capture_count && kept_capture(d, 0)->index < acknowledged) {
        d->oldest_capture++;
        d->capture_count--;
    }
}

// Carry out a request. For POLL and CURVE, `first` is where its reply is to begin.
static uint8_t serve(struct device *d, unsigned kind, struct wire *request, int64_t *first) {
    if (kind < KIND_HELLO || kind > (request->version == 1 ? KIND_RELEASE : KIND_CURVE))
        return ANSWER_MALFORMED;
    if (kind == KIND_POLL) {
        struct wire_poll poll;
        wire_poll(request, &poll);
        *first = poll.first;
        if (!request->overrun && poll.first != RAMP_INDEX)
            forget_results(d, poll.acknowledged);
    } else if (kind == KIND_CURVE) {
        struct wire_curve curve;
        wire_curve(request, &curve);
        *first = curve.first;
    } else if (kind == KIND_INTERLOCK) {
        device_trip(d, (struct trip){CAUSE_HOST, NO_SLOT});
    } else if (kind != KIND_HELLO) {
        return obey(d, kind, request);
    }
    return request->overrun ? ANSWER_MALFORMED : ANSWER_OK;
}

// The replies

static void write_identity(struct device *d, struct wire *reply) {
    struct wire_identity identity = d->identity;
    identity.version = reply->version;
    identity.channels = reply->channels;
    identity.further = reply->further;
    if (reply->version == 1)
        identity.features &= FEATURE_ALL;
    wire_identity(reply, &identity);
    if (reply->version > 1)
        station_list(&d->station, reply);
}

static void split_slots(const struct station *station, const float *values, float *force, float *stroke,
                        float *further) {
    for (unsigned i = 0; i < station->channels; i++) {
        force[i] = values[force_slot(i)];
        stroke[i] = values[stroke_slot(station, i)];
    }
    for (unsigned i = 0; i < station->further; i++)
        further[i] = values[first_further_slot(station) + i];
}

static void write_status(struct device *d, struct wire *reply) {
    struct wire_status status = {
        .boot = d->boot,
        .epoch = d->epoch,
        .test = d->test,
        .done = d->done,
        .begun = d->begun,
        .queued = queued(d),
        .free = free_places(d),
        .clock = d->clock,
        .underruns = d->underruns,
        .ramps = d->ramps,
        .mode = d->mode,
        .cause = d->cause,
        .lines = (uint8_t)(d->frame_running | d->interlock << 1),
        .cod = d->values[COD_SLOT],
        .tripped_slot = d->tripped_slot,
    };
    copy_levels(status.level, d->level);
    split_slots(&d->station, d->values, status.force, status.displacement, status.further);
    wire_status(reply, &status);
}

static unsigned captures_below(struct device *d, int64_t index) {
    unsigned count = 0;
    while (count < d->capture_count && kept_capture(d, count)->index < index)
        count++;
    return count;
}

static void write_report(struct device *d, struct wire *reply, int64_t first) {
    if (first == RAMP_INDEX) {
        wire_report(reply, &(struct wire_report){first, 0, d->has_ramp_capture});
        if (d->has_ramp_capture)
            wire_capture(reply, &d->ramp_capture);
        return;
    }
    int64_t oldest = d->done - d->results;
    first = first < oldest ? oldest : first > d->done ? d->done : first;
    unsigned room = reply->size - reply->at - wire_report_size(reply), each = wire_result_size(reply);
    unsigned count = (unsigned)(d->done - first), skipped = captures_below(d, first), captures;
    if (count > room / each)
        count = room / each;
    for (;; count /= 2) {
        captures = captures_below(d, first + count) - skipped;
        if (count <= 1 || count * each + captures * wire_capture_size(reply) <= room)
            break;
    }
    wire_report(reply, &(struct wire_report){first, count, (uint16_t)captures});
    for (unsigned i = 0; i < count; i++) {
        const union place *place = place_of(d, first + i);
        struct wire_result result;
        result.clock = place->result.clock;
        result.cod = place->result.values[COD_SLOT];
        split_slots(&d->station, place->result.values, result.force, result.displacement, result.further);
        wire_result(reply, &result);
    }
    for (unsigned i = 0; i < captures; i++)
        wire_capture(reply, kept_capture(d, skipped + i));
}

static void write_curve_page(struct device *d, struct wire *reply, uint32_t first) {
    unsigned fit = (reply->size - reply->at - wire_curve_page_size(reply)) / wire_sample_size(reply);
    unsigned left = first < d->curve_count ? d->curve_count - first : 0, count = left < fit ? left : fit;
    wire_curve_page(reply, &(struct wire_curve_page){d->curve_count, (uint16_t)count});
    for (unsigned i = 0; i < count; i++)
        wire_sample(reply, &d->curve[first + i]);
}

static struct wire payload_of(const struct device *d, struct frame *frame, unsigned size, bool extended) {
    return (struct wire){
        .bytes = frame->bytes + FRAME_HEAD,
        .size = size,
        .version = extended ? 2 : 1,
        .channels = d->station.channels,
        .further = extended ? d->station.further : 0,
    };
}

void device_answer(struct device *d, struct link *link, uint64_t now) {
    if (!link->has_request || link_is_sending(link))
        return;
    link->has_request = false;
    const uint8_t *head = link->request.bytes;
    if (head[0] & KIND_REPLY)
        return;
    device_tick(d, now);
    d->heard = now;

    bool extended = head[0] & KIND_EXTENDED;
    unsigned kind = head[0] % KIND_EXTENDED;
    int64_t first = 0;
    struct wire request = payload_of(d, &link->request, link->request.size - FRAME_HEAD, extended);
    uint8_t answer = serve(d, kind, &request, &first);

    struct wire reply = payload_of(d, &link->reply, PAYLOAD_BYTES, extended);
    reply.writing = true;
    wire_u8(&reply, &answer);
    if (kind == KIND_HELLO || (kind == KIND_SETUP && extended))
        write_identity(d, &reply);
    write_status(d, &reply);
    if (answer == ANSWER_OK && kind == KIND_POLL)
        write_report(d, &reply, first);
    if (answer == ANSWER_OK && kind == KIND_CURVE)
        write_curve_page(d, &reply, (uint32_t)first);
    if (answer == ANSWER_OK && kind == KIND_CONFIGURE)
        limits_transfer(&d->protection.limits, &reply);
    for (unsigned i = 0; i < FRAME_HEAD; i++)
        link->reply.bytes[i] = head[i];
    link->reply.bytes[0] |= KIND_REPLY;
    link->reply.size = FRAME_HEAD + reply.at;
    link_send(link);
}
