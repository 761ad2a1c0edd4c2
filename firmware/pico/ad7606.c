#include "ad7606.h"

#include "pins.h"
#include "rp2040.h"

enum { SPI_DIVISOR = 12 }; // 10.4 MHz

static bool was_busy;

// The conversion starts at the rising edge. A read of a register takes 32 ns or more, and serves as a pause.
static void convert(void) {
    pin_set(PIN_ADC_CONVST, false);
    (void)SPI1->sr;
    (void)SPI1->sr;
    pin_set(PIN_ADC_CONVST, true);
    was_busy = false;
    for (unsigned i = 0; i < 16 && !was_busy; i++)
        was_busy = pin_is_high(PIN_ADC_BUSY);
}

void adc_start(void) {
    pin_as_output(PIN_ADC_CS, true);
    pin_as_output(PIN_ADC_CONVST, true);
    spi_start(SPI1, 16, SPI_DIVISOR);
    GPIO_CTRL(PIN_ADC_SCLK) = GPIO_CTRL(PIN_ADC_DOUTA) = FUNCTION_SPI;
    pin_as_input(PIN_ADC_BUSY);
    pin_as_output(PIN_ADC_RESET, true);
    wait_micros(1);
    pin_set(PIN_ADC_RESET, false);
    wait_micros(1);
    convert();
    wait_micros(5);
}

bool adc_read(int16_t codes[ADC_INPUTS]) {
    bool converted = was_busy && !pin_is_high(PIN_ADC_BUSY);
    pin_set(PIN_ADC_CS, false);
    for (unsigned i = 0; i < ADC_INPUTS; i++) // both FIFOs hold eight words
        SPI1->dr = 0;
    while (SPI1->sr & SPI_BUSY) {
    }
    pin_set(PIN_ADC_CS, true);
    for (unsigned i = 0; i < ADC_INPUTS; i++)
        codes[i] = (int16_t)SPI1->dr;
    for (unsigned i = 0; !converted && i < ADC_INPUTS; i++)
        codes[i] = INT16_MAX;
    convert();
    return converted;
}
