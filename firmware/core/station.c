#include "station.h"

#include "numbers.h"

bool all_in_force(const struct station *station) {
    for (unsigned i = 0; i < station->channels; i++)
        if (control_mode(station, i) != QUANTITY_FORCE)
            return false;
    return true;
}

void station_init(struct station *station) {
    *station = (struct station){
        .channels = 1,
        .controlled = {1},
        .signals = {{"cod", QUANTITY_DISPLACEMENT},
                    {"force", QUANTITY_FORCE},
                    {"displacement", QUANTITY_DISPLACEMENT}},
    };
}

void station_list(struct station *station, struct wire *wire) {
    for (unsigned i = 0; i < station->channels; i++) {
        struct wire_actuator actuator = {station->controlled[i]};
        wire_actuator(wire, &actuator);
        station->controlled[i] = actuator.controlled;
    }
    for (unsigned slot = 0; slot < slot_count(station); slot++)
        wire_signal(wire, &station->signals[slot]);
}

static bool is_scale(float per_volt) {
    return is_finite(per_volt) && per_volt != 0;
}

static bool actuator_makes_sense(const struct station *station, unsigned channel) {
    unsigned slot = station->controlled[channel], needed = QUANTITY_STRAIN;
    if (slot == force_slot(channel))
        needed = QUANTITY_FORCE;
    else if (slot == stroke_slot(station, channel))
        needed = QUANTITY_DISPLACEMENT;
    else if (slot < first_further_slot(station) || slot >= slot_count(station))
        return false;
    const struct wire_output *output = &station->outputs[channel];
    for (unsigned i = 0; i < channel; i++)
        if (station->outputs[i].number == output->number)
            return false;
    return control_mode(station, channel) == needed &&
           station->signals[force_slot(channel)].quantity == QUANTITY_FORCE &&
           output->number < MOST_CHANNELS && is_scale(output->per_volt);
}

static bool signal_makes_sense(const struct station *station, unsigned slot) {
    const struct wire_signal *signal = &station->signals[slot];
    const struct wire_input *input = &station->inputs[slot];
    for (unsigned i = 0; i < sizeof signal->name; i++)
        if (signal->name[i] > 127)
            return false;
    return signal->quantity <= QUANTITY_OTHER && is_finite(input->zero) &&
           (!is_wired(station, slot) || (input->number < MOST_INPUTS && is_scale(input->per_volt)));
}

bool station_read(struct station *station, struct wire *wire) {
    struct wire_setup sizes;
    wire_setup(wire, &sizes);
    if (!sizes.channels || sizes.channels > MOST_CHANNELS || sizes.further > MOST_FURTHER)
        return false;
    *station = (struct station){.channels = sizes.channels, .further = sizes.further};
    station_list(station, wire);
    for (unsigned i = 0; i < station->channels; i++)
        wire_output(wire, &station->outputs[i]);
    for (unsigned slot = 0; slot < slot_count(station); slot++) {
        wire_input(wire, &station->inputs[slot]);
        if (!signal_makes_sense(station, slot))
            return false;
    }
    for (unsigned i = 0; i < station->channels; i++)
        if (!actuator_makes_sense(station, i))
            return false;
    return !wire->overrun;
}

bool same_outputs(const struct station *one, const struct station *other) {
    bool same = one->channels == other->channels && one->further == other->further;
    for (unsigned i = 0; i < one->channels; i++)
        same &= one->controlled[i] == other->controlled[i] &&
                one->outputs[i].number == other->outputs[i].number &&
                one->outputs[i].per_volt == other->outputs[i].per_volt;
    for (unsigned slot = 0; slot < slot_count(one); slot++) {
        const struct wire_signal *a = &one->signals[slot], *b = &other->signals[slot];
        same &= a->quantity == b->quantity;
        for (unsigned i = 0; i < sizeof a->name; i++)
            same &= a->name[i] == b->name[i];
    }
    return same;
}

bool same_inputs(const struct station *one, const struct station *other) {
    bool same = true;
    for (unsigned slot = 0; slot < slot_count(one); slot++) {
        const struct wire_input *a = &one->inputs[slot], *b = &other->inputs[slot];
        same &= a->number == b->number && a->per_volt == b->per_volt && a->zero == b->zero;
    }
    return same;
}
