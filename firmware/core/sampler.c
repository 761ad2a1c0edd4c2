#include "sampler.h"

#include "numbers.h"

#define WIDEST_HALF 255 // ticks on each side of a sample

static void aim(struct sampler *s) {
    uint32_t steps = s->count > 1 ? s->count - 1 : 1, last = s->ticks - 1;
    uint32_t middle = (s->made * last + steps / 2) / steps;
    int32_t half = clamp((int32_t)(s->ticks / s->count / 2), 0, WIDEST_HALF);
    half = clamp(clamp(half, 0, (int32_t)middle), 0, (int32_t)(last - middle));
    s->from = middle - (uint32_t)half;
    s->to = middle + (uint32_t)half;
}

void sampler_begin(struct sampler *s, const uint8_t slots[2], uint32_t ticks, uint32_t count) {
    *s = (struct sampler){.slots = {slots[0], slots[1]}, .ticks = ticks, .count = count};
}

void sampler_add(struct sampler *s, const struct scales *scales, uint32_t tick, const struct codes *codes,
                 struct wire_sample *sample) {
    if (s->made == s->count || tick < s->from)
        return;
    for (unsigned i = 0; i < 2; i++)
        s->sums[i] += codes->of[scales_input(scales, s->slots[i])];
    s->summed++;
    if (tick < s->to)
        return;
    for (unsigned i = 0; i < 2; i++) {
        sample->values[i] = scales_value(scales, s->slots[i], s->sums[i], s->summed);
        s->sums[i] = 0;
    }
    s->summed = 0;
    if (tick + 1 >= s->ticks)
        s->made = s->count;
    while (s->made < s->count && s->to <= tick && ++s->made < s->count)
        aim(s);
}
