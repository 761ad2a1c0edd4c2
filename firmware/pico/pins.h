// The Pico's GP numbers. docs/how-to/pico.md has the wiring.
#ifndef PINS_H
#define PINS_H

enum {
    PIN_UART_TX = 0,
    PIN_UART_RX = 1,
    PIN_DAC_SCLK = 2,
    PIN_DAC_SDIN = 3,
    PIN_DAC_SDO = 4,
    PIN_DAC_SYNC = 5,
    PIN_DAC_CLR = 6, // low clears the outputs; pulled down
    PIN_ADC_SCLK = 10,
    PIN_ADC_CONVST = 11,
    PIN_ADC_DOUTA = 12,
    PIN_ADC_CS = 13,
    PIN_ADC_BUSY = 14,
    PIN_ADC_RESET = 15,
    PIN_PERMIT = 16, // the interlock: high lets the frame run; pulled down
    PIN_FRAME_RUNNING = 17,
    PIN_TRIGGER = 18,
    PIN_WORKING = 19, // high while the core works on a sample, for an oscilloscope
};

#endif
