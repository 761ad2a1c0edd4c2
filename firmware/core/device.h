// The device side of the native protocol: queue, counter, epoch and watchdog. No I/O and no clock.
// It gives the same replies as drivers/native/device.py.
//
// It has two faces. The host's frames go to `device_answer`. Whatever moves the actuator calls the rest:
// player.c does so for a board with analogue lines. All calls must come from one thread.
#ifndef DEVICE_H
#define DEVICE_H

#include "link.h"
#include "protection.h"
#include "seek.h"

// A haversine to `level`, outside the count of points.
struct ramp {
    float level[MOST_CHANNELS], seconds;
    bool capture;
};

// One place in the queue holds a point until it is complete, and then its result until that is acknowledged.
union place {
    struct {
        struct wire_point point;
        float park[MOST_CHANNELS];
    } planned;
    struct {
        int64_t clock;
        float values[MOST_SLOTS];
    } result;
};

struct device {
    struct wire_identity identity;
    struct station station;
    struct protection protection;
    bool has_scales, has_limits, in_force;

    uint64_t boot, test;
    uint32_t epoch, underruns, ramps;
    int64_t clock; // microseconds; whatever moves the actuator keeps it
    int64_t done, begun;
    uint8_t mode, cause, tripped_slot;
    bool frame_running;
    bool interlock;             // the output must be raised
    bool abandoning;            // the command must stop where it is, and `device_abandon_at` be told
    float level[MOST_CHANNELS]; // where to rest
    float park[MOST_CHANNELS], values[MOST_SLOTS];
    // Each of these counts something that whatever moves the actuator must take up.
    uint8_t trips, setups, new_outputs, configures;

    bool watched;
    uint64_t heard; // microseconds
    uint32_t watchdog_micros;

    // Around `done` lie `results` places behind, and `moving` and then `waiting` places ahead.
    unsigned results, moving, waiting;
    uint8_t last_flags;
    bool has_ramp, seeking, has_ramp_capture;
    struct ramp ramp;
    struct seek seek;
    unsigned oldest_capture, capture_count, curve_count;

    struct wire_capture ramp_capture;
    struct wire_sample curve[CURVE_SAMPLES]; // filled in place, with `curve_count`
    struct wire_capture captures[KEPT_CAPTURES];
    union place queue[QUEUE_POINTS];
};

// `device` must be all zeros. Of `identity`, the board gives the name, serial and top frequency.
// `boot` must differ after every restart.
void device_init(struct device *device, const struct wire_identity *identity, uint64_t boot);

// Answer the link's request, if it has one and is free to send. `now` is in microseconds.
void device_answer(struct device *device, struct link *link, uint64_t now);

// The watchdog.
void device_tick(struct device *device, uint64_t now);

// The next point to start on, or null. Once taken it cannot be recalled.
const struct wire_point *device_take(struct device *device);

// The oldest point taken has been applied. `values` are by slot. `capture` may be null.
void device_complete(struct device *device, int64_t clock, const float *values,
                     const struct wire_capture *capture);

// The actuator had to wait at the last point taken. Counted once, and only if it was not planned.
void device_ran_dry(struct device *device);

// The command has stopped at `level`. No point that is still taken has been reached.
void device_abandon_at(struct device *device, const float *level);

// The ramp to start from wherever the load is, if any. It replaces one that is under way.
bool device_take_ramp(struct device *device, struct ramp *ramp);
void device_end_ramp(struct device *device, const struct ramp *ramp, const struct wire_capture *capture);

// Note the live `values`, and judge them. The caller passes any trip on to `device_trip`, once it has
// completed the points that came before it. `command` is the output that they answer to, or null.
struct trip device_observe(struct device *device, const float *values, bool frame_running,
                           const float *command);

// Give up every point that is not complete, and park the load or raise the interlock.
void device_trip(struct device *device, struct trip trip);

#endif
