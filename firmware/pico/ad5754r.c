#include "ad5754r.h"

#include "pins.h"
#include "rp2040.h"

// The first byte of a frame: read or write, the register, and the channel.
enum { READ = 0x80, CODE = 0x00, RANGE = 0x08, POWER = 0x10, NOTHING = 0x18, CONTROL = 0x19, ALL = 4 };
enum { TEN_VOLTS_EACH_WAY = 4, RANGE_BITS = 7 };
enum { ALL_POWERED = 0x1F, POWER_AND_ALERT_BITS = 0x7BF };
enum { SHUTDOWN_AND_CLAMP = 0xC }; // with "CLR select" at 0, so that a clear gives 0 V
enum { SPI_DIVISOR = 16 };         // 7.8 MHz: SDO is valid only 40 ns after its clock edge
enum { CHECKS = 2 * DAC_OUTPUTS + 1 };

static int16_t codes[DAC_OUTPUTS];

// 24 bits, as two words of 12. Returns the data that the last frame asked for.
static uint16_t exchange(uint32_t head, uint16_t data) {
    uint32_t frame = head << 16 | data;
    pin_set(PIN_DAC_SYNC, false);
    SPI0->dr = frame >> 12;
    SPI0->dr = frame & 0xFFF;
    while (SPI0->sr & SPI_BUSY) {
    }
    pin_set(PIN_DAC_SYNC, true);
    frame = SPI0->dr << 12;
    frame |= SPI0->dr;
    // SYNC must stay high for 200 ns, which is 25 cycles. A read of a register takes four or more.
    for (unsigned i = 0; i < 4; i++)
        (void)SPI0->sr;
    return (uint16_t)frame;
}

static uint16_t read(uint32_t head) {
    exchange(READ | head, 0);
    return exchange(NOTHING, 0);
}

bool dac_start(void) {
    pin_as_output(PIN_DAC_CLR, false);
    pin_as_output(PIN_DAC_SYNC, true);
    spi_start(SPI0, 12, SPI_DIVISOR);
    GPIO_CTRL(PIN_DAC_SCLK) = GPIO_CTRL(PIN_DAC_SDIN) = GPIO_CTRL(PIN_DAC_SDO) = FUNCTION_SPI;
    exchange(RANGE | ALL, TEN_VOLTS_EACH_WAY);
    exchange(CONTROL, SHUTDOWN_AND_CLAMP);
    exchange(POWER, ALL_POWERED);
    wait_micros(10);
    pin_set(PIN_DAC_CLR, true);
    exchange(CODE | ALL, 0);
    bool good = true;
    for (unsigned output = 0; output < DAC_OUTPUTS; output++)
        codes[output] = 0;
    for (unsigned i = 0; i < CHECKS; i++)
        good &= dac_check();
    return good;
}

void dac_write(unsigned output, int16_t code) {
    if (code != codes[output]) {
        codes[output] = code;
        exchange(CODE | output, (uint16_t)code);
    }
}

bool dac_check(void) {
    static unsigned turn;
    turn = turn ? turn - 1 : CHECKS - 1;
    if (turn < DAC_OUTPUTS)
        return read(CODE | turn) == (uint16_t)codes[turn];
    if (turn < 2 * DAC_OUTPUTS)
        return (read(RANGE | (turn - DAC_OUTPUTS)) & RANGE_BITS) == TEN_VOLTS_EACH_WAY;
    return (read(POWER) & POWER_AND_ALERT_BITS) == ALL_POWERED;
}

void dac_clear(void) {
    pin_set(PIN_DAC_CLR, false);
}

void dac_abort(void) {
    while (SPI0->sr & SPI_BUSY) {
    }
    pin_set(PIN_DAC_SYNC, true);
    while (SPI0->sr & SPI_RX_NOT_EMPTY)
        (void)SPI0->dr;
    wait_micros(1);
}
