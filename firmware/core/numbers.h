// The little that the core needs of <math.h>, which a compiler without a C library does not have.
#ifndef NUMBERS_H
#define NUMBERS_H

#include <stdbool.h>
#include <stdint.h>

union float_bits {
    uint32_t bits;
    float value;
};

#define NO_READING ((union float_bits){0x7FC00000}.value)
#define UNLIMITED ((union float_bits){0x7F800000}.value)

// The two ends of a span.
enum { LOW, HIGH };

static inline float magnitude(float x) {
    union float_bits number = {.value = x};
    number.bits &= 0x7FFFFFFF;
    return number.value;
}

static inline bool is_nan(float x) {
    return ((union float_bits){.value = x}.bits & 0x7FFFFFFF) > 0x7F800000;
}

static inline bool is_finite(float x) {
    return ((union float_bits){.value = x}.bits & 0x7FFFFFFF) < 0x7F800000;
}

// These two give `a` if `b` is NaN, so a missing reading changes no record.
static inline float larger(float a, float b) {
    return b > a ? b : a;
}

static inline float smaller(float a, float b) {
    return b < a ? b : a;
}

// NaN is within nothing.
static inline bool within(float x, const float span[2]) {
    return x >= span[LOW] && x <= span[HIGH];
}

static inline int32_t clamp(int32_t x, int32_t low, int32_t high) {
    return x < low ? low : x > high ? high : x;
}

#endif
