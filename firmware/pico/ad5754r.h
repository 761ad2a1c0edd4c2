// The DAC: four outputs of +-10 V. Its BIN/2sCOMP and LDAC pins are tied to ground.
#ifndef AD5754R_H
#define AD5754R_H

#include <stdbool.h>
#include <stdint.h>

#define DAC_OUTPUTS 4

// Set it up, with every output at 0 V. False if its registers do not read back.
bool dac_start(void);

// Only a code that has changed is sent.
void dac_write(unsigned output, int16_t code);

// Read the next of its registers back. False if it has lost its setup or a code, or is overloaded.
bool dac_check(void);

// Every output to 0 V, until the next `dac_start`. This needs no SPI.
void dac_clear(void);

// End a transfer that was cut short, so that the next one starts afresh.
void dac_abort(void);

#endif
