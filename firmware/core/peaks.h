// Finds in the samples what each move achieved, as they come. It follows drivers/daq/peaks.py.
//
// A frame answers late, so a peak is sought from the valley before it until the next segment is over. Two
// moves are therefore read at a time. An extreme on the edge of its window is on a flank, and is no reading.
#ifndef PEAKS_H
#define PEAKS_H

#include "sampler.h"

#define MOST_MOVES 64 // begun and not yet read; a power of two

// A point or a ramp. The output reaches its command at tick `end`. Ticks wrap round.
struct move {
    uint32_t start, end;
    int64_t clock;
    int8_t sense[MOST_CHANNELS];   // of the controlled signal's code: 1 if it rises, -1 if it falls, else 0
    uint16_t range[MOST_CHANNELS]; // in the output's codes
    bool is_ramp, captures;
};

// Of one controlled signal.
struct extreme {
    bool is_open;
    int16_t code, nearby;
    uint32_t opened, place;
};

struct reading {
    bool arrived, has_window;
    struct extreme extremes[MOST_CHANNELS];
    struct codes on_arrival, at_extreme;       // the second is at the first actuator's
    struct codes lowest, highest, first, last; // in the window of the other signals
    struct sampler sampler;
    struct wire_capture capture;
};

struct peaks {
    const struct scales *scales;
    uint32_t latency, lag; // ticks: the board's own delay, and the most that a frame may add
    int32_t delay;         // 256ths of a tick
    bool following;        // the delay is not given, so it is learnt from the peaks
    uint8_t captured[2];
    uint32_t at; // the tick of the output that the last sample answers to
    unsigned oldest, count;
    struct codes last_result;
    struct sampler curve_sampler;
    struct wire_sample *curve; // takes the samples of a ramp that captures
    struct reading readings[2];
    struct move moves[MOST_MOVES];
};

void peaks_add(struct peaks *peaks, const struct move *move);

// Take the inputs of tick `now`. True if the oldest move can be finished.
bool peaks_sample(struct peaks *peaks, uint32_t now, const struct codes *codes);

// Whether the answer to the oldest move has arrived, though a later extreme might still come.
bool peaks_has_arrived(const struct peaks *peaks);

// Take the oldest move away, with its `values` by slot and its `capture`, which is null if it has none.
// The pointers hold until the next call of `peaks_sample` or `peaks_add`.
const struct move *peaks_finish(struct peaks *peaks, float *values, const struct wire_capture **capture);

static inline uint32_t peaks_delay(const struct peaks *peaks) {
    return (uint32_t)(peaks->delay + 128) >> 8;
}

#endif
