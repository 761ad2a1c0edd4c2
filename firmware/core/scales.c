#include "scales.h"

#include "numbers.h"

#define VOLTS_PER_CODE (FULL_SCALE_VOLTS / FULL_SCALE_CODE)

unsigned scales_input(const struct scales *scales, unsigned slot) {
    return is_wired(scales->station, slot) ? scales->station->inputs[slot].number : 0;
}

void scales_init(struct scales *scales, const struct station *station) {
    *scales = (struct scales){.station = station};
    for (unsigned slot = 0; slot < slot_count(station); slot++) {
        scales->per_code[slot] = station->inputs[slot].per_volt * VOLTS_PER_CODE;
        if (scales_input(scales, slot) >= scales->inputs)
            scales->inputs = scales_input(scales, slot) + 1;
    }
    for (unsigned i = 0; i < station->channels; i++) {
        const struct wire_input *feedback = &station->inputs[station->controlled[i]];
        scales->level_per_code[i] = station->outputs[i].per_volt * VOLTS_PER_CODE;
        scales->codes_per_level[i] = 1 / scales->level_per_code[i];
        scales->feedback[i] = feedback->number;
        scales->inverted[i] = (feedback->per_volt < 0) != (station->outputs[i].per_volt < 0);
    }
}

float scales_value(const struct scales *scales, unsigned slot, int32_t sum, int32_t count) {
    int32_t rail = (FULL_SCALE_CODE - 1) * count;
    if (!is_wired(scales->station, slot) || sum >= rail || sum <= -rail)
        return NO_READING;
    union float_bits mean = {.value = (float)sum};
    // A power of two comes off the exponent, which is many times quicker than a division in software.
    for (; sum && count % 2 == 0; count /= 2)
        mean.bits -= 1u << 23;
    if (count > 1)
        mean.value /= (float)count;
    return mean.value * scales->per_code[slot] - scales->station->inputs[slot].zero;
}

int32_t scales_code(const struct scales *scales, unsigned channel, float level) {
    float exact = level * scales->codes_per_level[channel];
    if (!(magnitude(exact) < FULL_SCALE_CODE - 1))
        return is_nan(exact) ? 0 : exact > 0 ? FULL_SCALE_CODE - 1 : 1 - FULL_SCALE_CODE;
    int32_t halves = (int32_t)(exact + exact);
    return (halves + (halves < 0 ? -1 : 1)) / 2;
}
