// Plays the device's points on analogue outputs, and tells it what came of them. No I/O: a board calls
// `player_tick` once for each sample, and moves the codes and the lines.
#ifndef PLAYER_H
#define PLAYER_H

#include "device.h"
#include "motion.h"
#include "peaks.h"

#define LIVE_TICKS 8      // a live value is the mean of so many samples
#define PAST_COMMANDS 256 // one for each live value; they must cover twice the longest delay

struct board_inputs {
    struct codes codes;
    bool frame_running;
    bool failed; // a converter does not work as it should
};

struct board_outputs {
    int16_t codes[MOST_CHANNELS]; // by the number of the output
    bool trigger;
};

struct player {
    // The frame may run: the interlock output is not raised. The board sets its line from this at once.
    bool permit;
    // Bit n: 0 V on output n would be a load, so a board that fails must hold it.
    uint8_t held_outputs;
    // Bit n: the station has a signal on input n.
    uint8_t used_inputs;

    struct device *device;
    uint32_t tick_micros, now;
    uint8_t trips, setups, new_outputs, configures; // of the device's, those that have been taken up
    float level[MOST_CHANNELS];                     // the last target
    uint32_t owed_micros; // left over by rounding, so that errors of time do not add up
    uint32_t trigger_ticks;
    bool triggers; // the segment under way ends in a pulse
    struct ramp ramp;

    int32_t sums[MOST_INPUTS], live_sums[MOST_INPUTS];
    unsigned summed;
    bool has_live_sums, frame_stopped;
    unsigned newest_command;

    struct scales scales;
    struct motion motion;
    struct peaks peaks;
    int16_t past_commands[PAST_COMMANDS][MOST_CHANNELS];
};

// `player` must be all zeros. A tick is from 100 to 1000 microseconds. With an output wired straight to an
// input, what `player_tick` gives out comes back to it `latency` ticks later.
void player_init(struct player *player, struct device *device, uint32_t tick_micros, uint32_t latency);

// Go on at another rate. Only between a SETUP that has changed the actuators and the next CONFIGURE.
void player_set_tick(struct player *player, uint32_t micros);

void player_tick(struct player *player, const struct board_inputs *inputs, struct board_outputs *outputs);

#endif
