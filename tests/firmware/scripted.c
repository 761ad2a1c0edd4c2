// The C device, driven by a script on standard input, for test_core.py. The script plays the host and the
// actuator. What the device gives back goes to standard output, a line for each step.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "device.h"

#define LONGEST_STEP 8192

static struct device device;
static struct link link;
static struct ramp ramp;

static void print_bytes(const uint8_t *bytes, unsigned count) {
    for (unsigned i = 0; i < count; i++)
        printf("%02x", bytes[i]);
}

static void read_floats(struct wire *step, float *values, unsigned count) {
    for (unsigned i = 0; i < count; i++)
        wire_f32(step, &values[i]);
}

static bool read_flag(struct wire *step) {
    uint8_t flag;
    wire_u8(step, &flag);
    return flag;
}

static const struct wire_capture *read_capture(struct wire *step) {
    static struct wire_capture capture;
    if (!read_flag(step))
        return NULL;
    wire_capture(step, &capture);
    return &capture;
}

static void receive(struct wire *step) {
    uint64_t now;
    wire_u64(step, &now);
    while (step->at < step->size) {
        link_receive(&link, step->bytes[step->at++]);
        device_answer(&device, &link, now);
        for (int byte; (byte = link_next_byte(&link)) != LINK_NOTHING;)
            printf("%02x", byte);
    }
}

// Read one layout, and write it again.
static void copy_layout(const char *name, struct wire *step, struct wire *out) {
    wire_u8(step, &step->version);
    step->channels = 2;
    step->further = step->version > 1;
    out->version = step->version, out->channels = step->channels, out->further = step->further;
#define COPY(layout)                                                                                         \
    if (!strcmp(name, #layout)) {                                                                            \
        struct wire_##layout fields;                                                                         \
        wire_##layout(step, &fields);                                                                        \
        wire_##layout(out, &fields);                                                                         \
        printf("%u ", wire_##layout##_size(out));                                                            \
    }
    EVERY_LAYOUT(COPY)
}

static void act(const char *name, struct wire *step, struct wire *out) {
    float values[MOST_SLOTS] = {0}, command[MOST_CHANNELS];
    unsigned slots = slot_count(&device.station), channels = device.station.channels;
    if (!strcmp(name, "Boot")) {
        uint64_t boot;
        wire_u64(step, &boot);
        memset(&device, 0, sizeof device);
        memset(&link, 0, sizeof link);
        device_init(&device, &(struct wire_identity){.name = "core", .serial = "1", .top_frequency = 50},
                    boot);
    } else if (!strcmp(name, "Receive")) {
        receive(step);
    } else if (!strcmp(name, "Tick")) {
        wire_i64(step, &device.clock);
        device_tick(&device, (uint64_t)device.clock);
    } else if (!strcmp(name, "Take")) {
        const struct wire_point *point = device_take(&device);
        if (point) {
            struct wire_point copy = *point;
            wire_point(out, &copy);
        }
    } else if (!strcmp(name, "Complete")) {
        read_floats(step, values, slots);
        device_complete(&device, device.clock, values, read_capture(step));
    } else if (!strcmp(name, "RanDry")) {
        device_ran_dry(&device);
    } else if (!strcmp(name, "AbandonAt")) {
        read_floats(step, values, channels);
        device_abandon_at(&device, values);
    } else if (!strcmp(name, "TakeRamp")) {
        if (device_take_ramp(&device, &ramp)) {
            read_floats(out, ramp.level, channels);
            wire_f32(out, &ramp.seconds);
            wire_u8(out, &(uint8_t){ramp.capture});
        }
    } else if (!strcmp(name, "EndRamp")) {
        const struct wire_capture *capture = read_capture(step);
        if (capture)
            for (device.curve_count = 0; step->at < step->size; device.curve_count++)
                wire_sample(step, &device.curve[device.curve_count]);
        device_end_ramp(&device, &ramp, capture);
    } else if (!strcmp(name, "Observe")) {
        read_floats(step, values, slots);
        bool running = read_flag(step), has_command = read_flag(step);
        read_floats(step, command, channels);
        struct trip trip = device_observe(&device, values, running, has_command ? command : NULL);
        if (trip.cause)
            device_trip(&device, trip);
    } else {
        copy_layout(name, step, out);
    }
}

// Each step is a name of 16 bytes, a length of 16 bits, and so many bytes.
int main(void) {
    static uint8_t bytes[LONGEST_STEP], written[LONGEST_STEP];
    for (uint8_t head[18]; fread(head, sizeof head, 1, stdin);) {
        struct wire step = {.bytes = bytes, .size = head[16] + 256u * head[17], .version = 2};
        if (step.size > LONGEST_STEP || fread(bytes, 1, step.size, stdin) != step.size)
            return EXIT_FAILURE;
        struct wire out = {written, LONGEST_STEP, 0, true, false, 2, device.station.channels, 0};
        act((const char *)head, &step, &out);
        print_bytes(written, out.at);
        putchar('\n');
    }
    return EXIT_SUCCESS;
}
