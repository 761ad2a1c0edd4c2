#include "rp2040.h"

static void reset(uint32_t blocks) {
    RESETS_RESET_SET = blocks;
    RESETS_RESET_CLEAR = blocks;
    while ((RESETS_RESET_DONE & blocks) != blocks) {
    }
}

void chip_start(void) {
    XOSC_STARTUP = 6 * 47;            // 6 ms, in 256 cycles of 12 MHz
    XOSC_CTRL = 0xFABu << 12 | 0xAA0; // enable, for 1 to 15 MHz
    while (!(XOSC_STATUS >> 31)) {
    }
    CLK_SYS_CTRL = 0; // from the reference clock, while the PLL starts
    while (CLK_SYS_SELECTED != 1) {
    }
    CLK_REF_CTRL = 2; // the crystal
    while (CLK_REF_SELECTED != 1 << 2) {
    }
    reset(RESET_PLL_SYS);
    PLL_SYS_CS = 1;
    PLL_SYS_FBDIV_INT = 125;        // 1500 MHz
    PLL_SYS_PWR_CLEAR = 1 << 5 | 1; // power to the oscillator
    while (!(PLL_SYS_CS >> 31)) {
    }
    PLL_SYS_PRIM = 6 << 16 | 2 << 12; // divided by 6 and by 2
    PLL_SYS_PWR_CLEAR = 1 << 3;       // power to those dividers
    CLK_SYS_CTRL = 1;                 // the PLL
    while (CLK_SYS_SELECTED != 1 << 1) {
    }
    CLK_PERI_CTRL = 1 << 11;     // enable, from the system clock
    WATCHDOG_TICK = 1 << 9 | 12; // a microsecond, for the timer too
    reset(RESET_IO_BANK0 | RESET_PADS_BANK0 | RESET_SPI0 | RESET_SPI1 | RESET_TIMER | RESET_UART0);
}

void pin_as_input(unsigned pin) {
    GPIO_PAD(pin) = PAD_INPUT_PULLED_DOWN;
    GPIO_CTRL(pin) = FUNCTION_SIO;
}

void pin_as_output(unsigned pin, bool high) {
    pin_set(pin, high);
    SIO_GPIO_OE_SET = 1u << pin;
    GPIO_CTRL(pin) = FUNCTION_SIO;
}

void spi_start(struct spi *spi, unsigned bits, unsigned divisor) {
    spi->cpsr = divisor;
    spi->cr0 = 1 << 6 | (bits - 1); // the clock rests high, and data are taken on its first edge
    spi->cr1 = 1 << 1;              // enable
}

void uart_start(unsigned baud) {
    unsigned sixty_fourths = (4 * SYSTEM_HERTZ + baud / 2) / baud;
    UART_IBRD = sixty_fourths / 64;
    UART_FBRD = sixty_fourths % 64;
    UART_LCR_H = 3 << 5 | 1 << 4;  // 8N1, with FIFOs
    UART_CR = 1 << 9 | 1 << 8 | 1; // receive, transmit, enable
}

void wait_micros(uint32_t micros) {
    // Each turn takes three cycles or more.
    for (uint32_t turns = micros * (SYSTEM_HERTZ / 3000000 + 1); turns; turns--)
        barrier();
}

void watchdog_start(void) {
    PSM_WDSEL = 0x1FFFC; // it resets all but the two oscillators, and so lets go of every pin
    watchdog_feed();
    WATCHDOG_CTRL = 1 << 30;
}

_Noreturn void watchdog_reset_now(void) {
    for (;;)
        WATCHDOG_CTRL = 1u << 31;
}

// One bit of the ring oscillator is biased, and like the last. So many are stirred together, as FNV-1a does.
uint64_t random_number(void) {
    uint64_t number = 0xCBF29CE484222325;
    for (unsigned i = 0; i < 512; i++) {
        wait_micros(1);
        number = (number ^ (ROSC_RANDOMBIT & 1)) * 0x100000001B3;
    }
    return number;
}

uint64_t flash_unique_id(void) {
    enum { READ_UNIQUE_ID = 0x4B, BYTES = 1 + 4 + 8, SELECT_LOW = 2 << 8, SELECT_HIGH = 3 << 8 };
    uint64_t id = 0;
    SSI_SSIENR = 0;
    SSI_CTRLR0 = 7 << 16; // plain SPI, a byte each way
    SSI_SER = 1;
    SSI_SSIENR = 1;
    GPIO_QSPI_SS_CTRL = SELECT_LOW;
    for (unsigned i = 0; i < BYTES; i++) {
        SSI_DR0 = i ? 0 : READ_UNIQUE_ID;
        while (!(SSI_SR & 1 << 3)) { // until a byte has come back
        }
        id = id << 8 | (SSI_DR0 & 0xFF);
    }
    GPIO_QSPI_SS_CTRL = SELECT_HIGH;
    return id;
}
