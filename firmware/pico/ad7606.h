// The ADC: eight inputs of +-10 V, sampled together, and read in serial mode with no oversampling.
#ifndef AD7606_H
#define AD7606_H

#include <stdbool.h>
#include <stdint.h>

#define ADC_INPUTS 8

// Reset it, and start its first conversion.
void adc_start(void);

// Read the last conversion, and start the next. If BUSY has not risen and fallen, every code is at the end of
// its range, which means no reading, and the result is false.
bool adc_read(int16_t codes[ADC_INPUTS]);

#endif
