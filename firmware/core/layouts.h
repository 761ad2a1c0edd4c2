// The native protocol's messages. Do not edit: tools/protocol.py writes this file from
// drivers/native/layouts.py.
// clang-format off
#ifndef LAYOUTS_H
#define LAYOUTS_H

#include "sizes.h"
#include "wire.h"

#define NO_SLOT 255

enum {
    KIND_HELLO = 1,
    KIND_POLL = 2,
    KIND_CONFIGURE = 3,
    KIND_START = 4,
    KIND_BLOCK = 5,
    KIND_HOLD = 6,
    KIND_FLUSH = 7,
    KIND_RAMP = 8,
    KIND_INTERLOCK = 9,
    KIND_RESET = 10,
    KIND_RELEASE = 11,
    KIND_SETUP = 12,
    KIND_ABANDON = 13,
    KIND_CURVE = 14,
    KIND_EXTENDED = 64,
    KIND_REPLY = 128,
};

enum {
    ANSWER_OK = 0,
    ANSWER_MALFORMED = 1,
    ANSWER_STALE = 2,
    ANSWER_WRONG_MODE = 3,
    ANSWER_WRONG_INDEX = 4,
    ANSWER_FULL = 5,
    ANSWER_BEYOND_LIMITS = 6,
    ANSWER_TRIPPED = 7,
};

enum {
    MODE_IDLE = 0,
    MODE_RUNNING = 1,
    MODE_STOPPING = 2,
    MODE_HELD = 3,
    MODE_RAMPING = 4,
};

enum {
    CAUSE_NONE = 0,
    CAUSE_WATCHDOG = 1,
    CAUSE_FORCE = 2,
    CAUSE_DISPLACEMENT = 3,
    CAUSE_COD = 4,
    CAUSE_FRACTURE = 5,
    CAUSE_FRAME = 6,
    CAUSE_HOST = 7,
    CAUSE_OUTPUT = 8,
    CAUSE_SIGNAL = 9,
    CAUSE_TRACKING = 10,
};

enum {
    FEATURE_QUEUE = 1,
    FEATURE_COUNTER = 2,
    FEATURE_WATCHDOG = 4,
    FEATURE_PEAKS = 8,
    FEATURE_CAPTURE = 16,
    FEATURE_INTERLOCK = 32,
    FEATURE_TRIGGER = 64,
    FEATURE_LIMITS = 128,
    FEATURE_SIMULATED = 256,
    FEATURE_ABANDON = 512,
    FEATURE_SEEK = 1024,
    FEATURE_CURVE = 2048,
    FEATURE_SCALES = 4096,
    FEATURE_ALL = 255,
};

enum {
    FLAG_REST = 1,
    FLAG_WAIT = 2,
    FLAG_CAPTURE = 4,
    FLAG_TRIGGER = 8,
    FLAG_LINEAR = 16,
    FLAG_STATIC = 32,
};

enum {
    QUANTITY_NONE = 0,
    QUANTITY_FORCE = 1,
    QUANTITY_DISPLACEMENT = 2,
    QUANTITY_STRAIN = 3,
    QUANTITY_OTHER = 4,
};

struct wire_identity {
    uint8_t version; // 1, or 2 in the reply to an extended request
    uint8_t channels; // actuators
    uint16_t features; // the sum of its feature bits
    uint32_t queue; // points that it can hold, counting results not yet acknowledged
    uint32_t payload; // the longest payload either way, in bytes
    uint16_t samples; // in a capture: 32 to 64
    float top_frequency; // Hz
    float pace; // 1 on a real machine
    uint8_t name[32]; // UTF-8, padded with zeros
    uint8_t serial[32]; // a resume refuses another name or serial
    uint8_t further; // signals after the fixed slots
};

static inline void wire_identity(struct wire *wire, struct wire_identity *fields) {
    wire_u8(wire, &fields->version);
    wire_u8(wire, &fields->channels);
    wire_u16(wire, &fields->features);
    wire_u32(wire, &fields->queue);
    wire_u32(wire, &fields->payload);
    wire_u16(wire, &fields->samples);
    wire_f32(wire, &fields->top_frequency);
    wire_f32(wire, &fields->pace);
    for (unsigned i = 0; i < 32; i++)
        wire_u8(wire, &fields->name[i]);
    for (unsigned i = 0; i < 32; i++)
        wire_u8(wire, &fields->serial[i]);
    if (wire->version < 2)
        return;
    wire_u8(wire, &fields->further);
}

static inline unsigned wire_identity_size(const struct wire *wire) {
    return 1u + 1u + 2u + 4u + 4u + 2u + 4u + 4u + 1u * 32 + 1u * 32 + (wire->version < 2 ? 0 : 1u);
}

struct wire_actuator {
    uint8_t controlled; // the slot of the signal that it holds; that signal's quantity is its mode
};

static inline void wire_actuator(struct wire *wire, struct wire_actuator *fields) {
    if (wire->version < 2)
        return;
    wire_u8(wire, &fields->controlled);
}

static inline unsigned wire_actuator_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 1u);
}

struct wire_signal {
    uint8_t name[40]; // ASCII, padded with zeros
    uint8_t quantity; // 0 not wired, 1 force, 2 displacement, 3 strain, 4 other
};

static inline void wire_signal(struct wire *wire, struct wire_signal *fields) {
    if (wire->version < 2)
        return;
    for (unsigned i = 0; i < 40; i++)
        wire_u8(wire, &fields->name[i]);
    wire_u8(wire, &fields->quantity);
}

static inline unsigned wire_signal_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 1u * 40 + 1u);
}

struct wire_status {
    uint64_t boot; // differs after every restart
    uint32_t epoch; // raised by each flush, trip, watchdog park and abandoned segment
    uint64_t test; // from the last START
    int64_t done; // every point below this index is applied
    int64_t begun; // no point from this index on was started
    int64_t queued; // the next block starts at this index
    uint32_t free; // room in the queue
    int64_t clock; // microseconds
    uint32_t underruns; // how often the queue ran dry
    uint32_t ramps; // how many RAMPs were accepted
    uint8_t mode; // see the modes
    uint8_t cause; // see the causes
    uint8_t lines; // 1 the frame is running, 2 the interlock is raised
    float cod; // measured now; NaN without a gauge
    float level[MOST_CHANNELS]; // the last target or ramp reached
    float force[MOST_CHANNELS]; // measured now
    float displacement[MOST_CHANNELS]; // measured now
    float further[MOST_FURTHER]; // measured now
    uint8_t tripped_slot; // the signal that caused the trip, or 255
};

static inline void wire_status(struct wire *wire, struct wire_status *fields) {
    wire_u64(wire, &fields->boot);
    wire_u32(wire, &fields->epoch);
    wire_u64(wire, &fields->test);
    wire_i64(wire, &fields->done);
    wire_i64(wire, &fields->begun);
    wire_i64(wire, &fields->queued);
    wire_u32(wire, &fields->free);
    wire_i64(wire, &fields->clock);
    wire_u32(wire, &fields->underruns);
    wire_u32(wire, &fields->ramps);
    wire_u8(wire, &fields->mode);
    wire_u8(wire, &fields->cause);
    wire_u8(wire, &fields->lines);
    wire_f32(wire, &fields->cod);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->level[i]);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->force[i]);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->displacement[i]);
    if (wire->version < 2)
        return;
    for (unsigned i = 0; i < wire->further; i++)
        wire_f32(wire, &fields->further[i]);
    wire_u8(wire, &fields->tripped_slot);
}

static inline unsigned wire_status_size(const struct wire *wire) {
    return 8u + 4u + 8u + 8u + 8u + 8u + 4u + 8u + 4u + 4u + 1u + 1u + 1u + 4u + 4u * wire->channels + 4u * wire->channels + 4u * wire->channels + (wire->version < 2 ? 0 : 4u * wire->further + 1u);
}

struct wire_order {
    uint64_t boot; // as in the status
    uint32_t epoch; // as in the status
};

static inline void wire_order(struct wire *wire, struct wire_order *fields) {
    wire_u64(wire, &fields->boot);
    wire_u32(wire, &fields->epoch);
}

static inline unsigned wire_order_size(const struct wire *wire) {
    return 8u + 4u + (wire->version < 2 ? 0 : 0);
}

struct wire_poll {
    int64_t acknowledged; // results below this index may be forgotten
    int64_t first; // give the results from this index on; -1 asks for the last ramp's capture
};

static inline void wire_poll(struct wire *wire, struct wire_poll *fields) {
    wire_i64(wire, &fields->acknowledged);
    wire_i64(wire, &fields->first);
}

static inline unsigned wire_poll_size(const struct wire *wire) {
    return 8u + 8u + (wire->version < 2 ? 0 : 0);
}

struct wire_report {
    int64_t first; // the index of the first result
    uint32_t results; // how many results follow
    uint16_t captures; // how many captures follow the results
};

static inline void wire_report(struct wire *wire, struct wire_report *fields) {
    wire_i64(wire, &fields->first);
    wire_u32(wire, &fields->results);
    wire_u16(wire, &fields->captures);
}

static inline unsigned wire_report_size(const struct wire *wire) {
    return 8u + 4u + 2u + (wire->version < 2 ? 0 : 0);
}

struct wire_result {
    int64_t clock; // when the command arrived at the point
    float cod; // the extreme that the signal reached; NaN is no reading
    float force[MOST_CHANNELS]; // likewise
    float displacement[MOST_CHANNELS]; // likewise
    float further[MOST_FURTHER]; // likewise
};

static inline void wire_result(struct wire *wire, struct wire_result *fields) {
    wire_i64(wire, &fields->clock);
    wire_f32(wire, &fields->cod);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->force[i]);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->displacement[i]);
    if (wire->version < 2)
        return;
    for (unsigned i = 0; i < wire->further; i++)
        wire_f32(wire, &fields->further[i]);
}

static inline unsigned wire_result_size(const struct wire *wire) {
    return 8u + 4u + 4u * wire->channels + 4u * wire->channels + (wire->version < 2 ? 0 : 4u * wire->further);
}

struct wire_capture {
    int64_t index; // of the point
    float force[CAPTURE_SAMPLES]; // the first captured signal, at even times along the segment
    float cod[CAPTURE_SAMPLES]; // the second captured signal
};

static inline void wire_capture(struct wire *wire, struct wire_capture *fields) {
    wire_i64(wire, &fields->index);
    for (unsigned i = 0; i < CAPTURE_SAMPLES; i++)
        wire_f32(wire, &fields->force[i]);
    for (unsigned i = 0; i < CAPTURE_SAMPLES; i++)
        wire_f32(wire, &fields->cod[i]);
}

static inline unsigned wire_capture_size(const struct wire *wire) {
    return 8u + 4u * CAPTURE_SAMPLES + 4u * CAPTURE_SAMPLES + (wire->version < 2 ? 0 : 0);
}

struct wire_limits {
    float watchdog; // s; above 0 and at most 60
    float ramp; // s, for a park; above 0 and at most 600
    float cod[2]; // low and high; infinity is no limit
    uint16_t interlocks; // bit n: cause n raises the interlock
    uint64_t interlock_slots; // bit n: the signal in slot n raises the interlock
    float delay; // s from a command to its answer in the signals, 0 to 0.1; -1 is not known
    uint8_t captured[2]; // the slots of the two captured signals; in version 1 they are 1 and 0
};

static inline void wire_limits(struct wire *wire, struct wire_limits *fields) {
    wire_f32(wire, &fields->watchdog);
    wire_f32(wire, &fields->ramp);
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->cod[i]);
    wire_u16(wire, &fields->interlocks);
    if (wire->version < 2)
        return;
    wire_u64(wire, &fields->interlock_slots);
    wire_f32(wire, &fields->delay);
    for (unsigned i = 0; i < 2; i++)
        wire_u8(wire, &fields->captured[i]);
}

static inline unsigned wire_limits_size(const struct wire *wire) {
    return 4u + 4u + 4u * 2 + 2u + (wire->version < 2 ? 0 : 8u + 4u + 1u * 2);
}

struct wire_channel_limits {
    float target[2]; // low and high
    float command[2]; // low and high
    float force[2]; // low and high, as measured
    float displacement[2]; // low and high, as measured
    float test_range; // the range of the test's levels, which sizes a search for a force
    float tracking; // how far the controlled signal may be from the command
};

static inline void wire_channel_limits(struct wire *wire, struct wire_channel_limits *fields) {
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->target[i]);
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->command[i]);
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->force[i]);
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->displacement[i]);
    if (wire->version < 2)
        return;
    wire_f32(wire, &fields->test_range);
    wire_f32(wire, &fields->tracking);
}

static inline unsigned wire_channel_limits_size(const struct wire *wire) {
    return 4u * 2 + 4u * 2 + 4u * 2 + 4u * 2 + (wire->version < 2 ? 0 : 4u + 4u);
}

struct wire_signal_limits {
    float span[2]; // low and high
};

static inline void wire_signal_limits(struct wire *wire, struct wire_signal_limits *fields) {
    if (wire->version < 2)
        return;
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->span[i]);
}

static inline unsigned wire_signal_limits_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 4u * 2);
}

struct wire_start {
    uint64_t test; // the test's own number
    int64_t index; // of its next point
};

static inline void wire_start(struct wire *wire, struct wire_start *fields) {
    wire_u64(wire, &fields->test);
    wire_i64(wire, &fields->index);
}

static inline unsigned wire_start_size(const struct wire *wire) {
    return 8u + 8u + (wire->version < 2 ? 0 : 0);
}

struct wire_block {
    int64_t first; // the index of its first point
    float park[MOST_CHANNELS]; // the force to park at, in every control mode
};

static inline void wire_block(struct wire *wire, struct wire_block *fields) {
    wire_i64(wire, &fields->first);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->park[i]);
}

static inline unsigned wire_block_size(const struct wire *wire) {
    return 8u + 4u * wire->channels + (wire->version < 2 ? 0 : 0);
}

struct wire_point {
    uint32_t micros; // the duration of the segment that leads here
    uint8_t flags; // the sum of its flags
    float target[MOST_CHANNELS]; // what the specimen is to get
    float command[MOST_CHANNELS]; // what the output goes to
};

static inline void wire_point(struct wire *wire, struct wire_point *fields) {
    wire_u32(wire, &fields->micros);
    wire_u8(wire, &fields->flags);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->target[i]);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->command[i]);
}

static inline unsigned wire_point_size(const struct wire *wire) {
    return 4u + 1u + 4u * wire->channels + 4u * wire->channels + (wire->version < 2 ? 0 : 0);
}

struct wire_ramp {
    uint32_t number; // the status's `ramps` + 1
    float seconds; // above 0 and at most 600
    uint8_t capture; // 1: keep its capture and its curve
    float level[MOST_CHANNELS]; // where to go
    float park[MOST_CHANNELS]; // the force to park at
    uint8_t seek; // 1: `level` is a force, whatever the control mode
};

static inline void wire_ramp(struct wire *wire, struct wire_ramp *fields) {
    wire_u32(wire, &fields->number);
    wire_f32(wire, &fields->seconds);
    wire_u8(wire, &fields->capture);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->level[i]);
    for (unsigned i = 0; i < wire->channels; i++)
        wire_f32(wire, &fields->park[i]);
    if (wire->version < 2)
        return;
    wire_u8(wire, &fields->seek);
}

static inline unsigned wire_ramp_size(const struct wire *wire) {
    return 4u + 4u + 1u + 4u * wire->channels + 4u * wire->channels + (wire->version < 2 ? 0 : 1u);
}

struct wire_setup {
    uint8_t channels; // actuators
    uint8_t further; // signals after the fixed slots
};

static inline void wire_setup(struct wire *wire, struct wire_setup *fields) {
    if (wire->version < 2)
        return;
    wire_u8(wire, &fields->channels);
    wire_u8(wire, &fields->further);
}

static inline unsigned wire_setup_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 1u + 1u);
}

struct wire_output {
    uint8_t number; // of the analogue output, from 0
    float per_volt; // the level that 1 V commands
};

static inline void wire_output(struct wire *wire, struct wire_output *fields) {
    if (wire->version < 2)
        return;
    wire_u8(wire, &fields->number);
    wire_f32(wire, &fields->per_volt);
}

static inline unsigned wire_output_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 1u + 4u);
}

struct wire_input {
    uint8_t number; // of the analogue input, from 0; 255 if the slot is not wired
    float per_volt; // the value is per_volt * volts - zero
    float zero; // in the signal's unit
};

static inline void wire_input(struct wire *wire, struct wire_input *fields) {
    if (wire->version < 2)
        return;
    wire_u8(wire, &fields->number);
    wire_f32(wire, &fields->per_volt);
    wire_f32(wire, &fields->zero);
}

static inline unsigned wire_input_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 1u + 4u + 4u);
}

struct wire_curve {
    uint32_t first; // give the samples from this one on
};

static inline void wire_curve(struct wire *wire, struct wire_curve *fields) {
    if (wire->version < 2)
        return;
    wire_u32(wire, &fields->first);
}

static inline unsigned wire_curve_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 4u);
}

struct wire_curve_page {
    uint32_t total; // samples in the whole curve
    uint16_t count; // samples that follow: as many as fit
};

static inline void wire_curve_page(struct wire *wire, struct wire_curve_page *fields) {
    if (wire->version < 2)
        return;
    wire_u32(wire, &fields->total);
    wire_u16(wire, &fields->count);
}

static inline unsigned wire_curve_page_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 4u + 2u);
}

struct wire_sample {
    float values[2]; // the two captured signals
};

static inline void wire_sample(struct wire *wire, struct wire_sample *fields) {
    if (wire->version < 2)
        return;
    for (unsigned i = 0; i < 2; i++)
        wire_f32(wire, &fields->values[i]);
}

static inline unsigned wire_sample_size(const struct wire *wire) {
    return 0 + (wire->version < 2 ? 0 : 4u * 2);
}

// Calls `each` with the name of every layout.
#define EVERY_LAYOUT(each) \
    each(identity) \
    each(actuator) \
    each(signal) \
    each(status) \
    each(order) \
    each(poll) \
    each(report) \
    each(result) \
    each(capture) \
    each(limits) \
    each(channel_limits) \
    each(signal_limits) \
    each(start) \
    each(block) \
    each(point) \
    each(ramp) \
    each(setup) \
    each(output) \
    each(input) \
    each(curve) \
    each(curve_page) \
    each(sample)

#endif
