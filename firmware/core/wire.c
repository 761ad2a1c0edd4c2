#include "wire.h"

#include "numbers.h"

static uint32_t transfer(struct wire *wire, uint32_t value, unsigned count) {
    if (wire->size - wire->at < count) {
        wire->overrun = true;
        return wire->writing ? value : 0;
    }
    uint8_t *bytes = wire->bytes + wire->at;
    wire->at += count;
    if (wire->writing) {
        for (unsigned i = 0; i < count; i++)
            bytes[i] = (uint8_t)(value >> 8 * i);
        return value;
    }
    for (value = 0; count--;)
        value = value << 8 | bytes[count];
    return value;
}

void wire_u8(struct wire *wire, uint8_t *value) {
    *value = (uint8_t)transfer(wire, wire->writing ? *value : 0, 1);
}

void wire_u16(struct wire *wire, uint16_t *value) {
    *value = (uint16_t)transfer(wire, wire->writing ? *value : 0, 2);
}

void wire_u32(struct wire *wire, uint32_t *value) {
    *value = transfer(wire, wire->writing ? *value : 0, 4);
}

void wire_u64(struct wire *wire, uint64_t *value) {
    uint64_t given = wire->writing ? *value : 0;
    uint32_t low = transfer(wire, (uint32_t)given, 4);
    *value = (uint64_t)transfer(wire, (uint32_t)(given >> 32), 4) << 32 | low;
}

void wire_i64(struct wire *wire, int64_t *value) {
    wire_u64(wire, (uint64_t *)value);
}

void wire_f32(struct wire *wire, float *value) {
    union float_bits number = {.value = wire->writing ? *value : 0};
    number.bits = transfer(wire, number.bits, 4);
    *value = number.value;
}
