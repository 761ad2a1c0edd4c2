// Little-endian fields in a payload. The same calls read or write, so each layout is stated only once.
#ifndef WIRE_H
#define WIRE_H

#include <stdbool.h>
#include <stdint.h>

struct wire {
    uint8_t *bytes;
    unsigned size, at;
    bool writing;
    bool overrun; // a field lay beyond `size`: it was read as zero, or was not written
    uint8_t version, channels, further;
};

void wire_u8(struct wire *wire, uint8_t *value);
void wire_u16(struct wire *wire, uint16_t *value);
void wire_u32(struct wire *wire, uint32_t *value);
void wire_u64(struct wire *wire, uint64_t *value);
void wire_i64(struct wire *wire, int64_t *value);
void wire_f32(struct wire *wire, float *value);

#endif
