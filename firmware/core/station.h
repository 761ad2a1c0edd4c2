// What is wired to the board, as the host's SETUP gives it from the station file.
#ifndef STATION_H
#define STATION_H

#include "layouts.h"

// A converter's code for +10 V, if it had one. Codes are 16 bits, in two's complement.
#define FULL_SCALE_CODE 32768
#define FULL_SCALE_VOLTS 10.0f

struct station {
    uint8_t channels, further;
    uint8_t controlled[MOST_CHANNELS]; // the slot of the signal that each actuator holds
    struct wire_signal signals[MOST_SLOTS];
    struct wire_output outputs[MOST_CHANNELS];
    struct wire_input inputs[MOST_SLOTS];
};

enum { COD_SLOT };

static inline unsigned force_slot(unsigned channel) {
    return 1 + channel;
}

static inline unsigned stroke_slot(const struct station *station, unsigned channel) {
    return 1 + station->channels + channel;
}

static inline unsigned first_further_slot(const struct station *station) {
    return 1 + 2u * station->channels;
}

static inline unsigned slot_count(const struct station *station) {
    return first_further_slot(station) + station->further;
}

static inline bool is_wired(const struct station *station, unsigned slot) {
    return station->signals[slot].quantity != QUANTITY_NONE;
}

// The actuator's control mode, as a quantity.
static inline unsigned control_mode(const struct station *station, unsigned channel) {
    return station->signals[station->controlled[channel]].quantity;
}

bool all_in_force(const struct station *station);

// One actuator in force control, with the standard signals and no scales.
void station_init(struct station *station);

// Read a SETUP. False if it is cut short, makes no sense, or names a socket that the board lacks.
bool station_read(struct station *station, struct wire *wire);

// The actuators and signals, as they follow the identity.
void station_list(struct station *station, struct wire *wire);

// Whether two stations differ in nothing but their inputs; and whether those are the same.
bool same_outputs(const struct station *one, const struct station *other);
bool same_inputs(const struct station *one, const struct station *other);

#endif
