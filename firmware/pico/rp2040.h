// The few registers of the RP2040 that the firmware uses, named as in its data sheet.
#ifndef RP2040_H
#define RP2040_H

#include <stdbool.h>
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
// Added to a peripheral's address, these set or clear only the bits that are written.
#define SET_BITS 0x2000
#define CLEAR_BITS 0x3000

#define SYSTEM_HERTZ 125000000u

#define SSI_CTRLR0 REGISTER(0x18000000)
#define SSI_SSIENR REGISTER(0x18000008)
#define SSI_SER REGISTER(0x18000010)
#define SSI_SR REGISTER(0x18000028)
#define SSI_DR0 REGISTER(0x18000060)
#define GPIO_QSPI_SS_CTRL REGISTER(0x4001800C)

#define CLK_REF_CTRL REGISTER(0x40008030)
#define CLK_REF_SELECTED REGISTER(0x40008038)
#define CLK_SYS_CTRL REGISTER(0x4000803C)
#define CLK_SYS_SELECTED REGISTER(0x40008044)
#define CLK_PERI_CTRL REGISTER(0x40008048)

#define RESETS_RESET_SET REGISTER(0x4000C000 + SET_BITS)
#define RESETS_RESET_CLEAR REGISTER(0x4000C000 + CLEAR_BITS)
#define RESETS_RESET_DONE REGISTER(0x4000C008)
enum {
    RESET_IO_BANK0 = 1 << 5,
    RESET_PADS_BANK0 = 1 << 8,
    RESET_PLL_SYS = 1 << 12,
    RESET_SPI0 = 1 << 16,
    RESET_SPI1 = 1 << 17,
    RESET_TIMER = 1 << 21,
    RESET_UART0 = 1 << 22,
};

#define PSM_WDSEL REGISTER(0x40010008)

#define GPIO_CTRL(pin) REGISTER(0x40014004 + 8 * (pin))
#define GPIO_PAD(pin) REGISTER(0x4001C004 + 4 * (pin))
enum { FUNCTION_SPI = 1, FUNCTION_UART = 2, FUNCTION_SIO = 5 };
enum { PAD_INPUT_PULLED_DOWN = 0x56, PAD_INPUT_PULLED_UP = 0x5A };

#define XOSC_CTRL REGISTER(0x40024000)
#define XOSC_STATUS REGISTER(0x40024004)
#define XOSC_STARTUP REGISTER(0x4002400C)

#define PLL_SYS_CS REGISTER(0x40028000)
#define PLL_SYS_PWR_CLEAR REGISTER(0x40028004 + CLEAR_BITS)
#define PLL_SYS_FBDIV_INT REGISTER(0x40028008)
#define PLL_SYS_PRIM REGISTER(0x4002800C)

#define UART_DR REGISTER(0x40034000)
#define UART_FR REGISTER(0x40034018)
#define UART_IBRD REGISTER(0x40034024)
#define UART_FBRD REGISTER(0x40034028)
#define UART_LCR_H REGISTER(0x4003402C)
#define UART_CR REGISTER(0x40034030)
enum { UART_RX_EMPTY = 1 << 4, UART_TX_FULL = 1 << 5 };

struct spi {
    volatile uint32_t cr0, cr1, dr, sr, cpsr;
};
#define SPI0 ((struct spi *)0x4003C000)
#define SPI1 ((struct spi *)0x40040000)
enum { SPI_RX_NOT_EMPTY = 1 << 2, SPI_BUSY = 1 << 4 };

#define TIMER_ALARM0 REGISTER(0x40054010)
#define TIMER_TIMERAWL REGISTER(0x40054028)
#define TIMER_INTR REGISTER(0x40054034)
#define TIMER_INTE REGISTER(0x40054038)

#define WATCHDOG_CTRL REGISTER(0x40058000)
#define WATCHDOG_LOAD REGISTER(0x40058004)
#define WATCHDOG_TICK REGISTER(0x4005802C)

#define ROSC_RANDOMBIT REGISTER(0x4006001C)

#define SIO_GPIO_IN REGISTER(0xD0000004)
#define SIO_GPIO_OUT_SET REGISTER(0xD0000014)
#define SIO_GPIO_OUT_CLR REGISTER(0xD0000018)
#define SIO_GPIO_OE_SET REGISTER(0xD0000024)

#define NVIC_ISER REGISTER(0xE000E100)
#define VTOR REGISTER(0xE000ED08)

static inline void pin_set(unsigned pin, bool high) {
    if (high)
        SIO_GPIO_OUT_SET = 1u << pin;
    else
        SIO_GPIO_OUT_CLR = 1u << pin;
}

static inline bool pin_is_high(unsigned pin) {
    return SIO_GPIO_IN >> pin & 1;
}

static inline void interrupts_off(void) {
    __asm__ volatile("cpsid i" ::: "memory");
}

static inline void interrupts_on(void) {
    __asm__ volatile("cpsie i" ::: "memory");
}

// Sleep until the next interrupt.
static inline void sleep(void) {
    __asm__ volatile("wfi" ::: "memory");
}

// The compiler may move no use of memory across this.
static inline void barrier(void) {
    __asm__ volatile("" ::: "memory");
}

// The crystal, 125 MHz, the microsecond timer, and the peripherals out of reset.
void chip_start(void);
// Pulled down, so that a broken wire reads low.
void pin_as_input(unsigned pin);
void pin_as_output(unsigned pin, bool high);
// In mode 2, which both converters use. `divisor` is even.
void spi_start(struct spi *spi, unsigned bits, unsigned divisor);
void uart_start(unsigned baud);
// At least so long.
void wait_micros(uint32_t micros);

// From here on the chip resets itself unless `watchdog_feed` is called every 20 ms.
void watchdog_start(void);
_Noreturn void watchdog_reset_now(void);

static inline void watchdog_feed(void) {
    WATCHDOG_LOAD = 2 * 20000; // it counts two for each microsecond: erratum RP2040-E1
}

uint64_t random_number(void);
// The flash chip's own number. Nothing can be read from the flash afterwards.
uint64_t flash_unique_id(void);

#endif
