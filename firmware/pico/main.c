// The board. The timer's interrupt moves samples between the converters and two rings. The main loop runs the
// core on them, a few ticks ahead, and serves the serial line. So the core has one thread, and a long request
// cannot disturb the output. The interrupt watches the main loop, and the hardware watchdog the interrupt.
#include "ad5754r.h"
#include "ad7606.h"
#include "numbers.h"
#include "pins.h"
#include "player.h"
#include "rp2040.h"
#include "start.h"

#define TICK_MICROS 200
#define SLOW_TICK_MICROS 400 // for more than one actuator
#define BAUD 115200
#define TOP_HERTZ 50
#define LEAD 16 // ticks that the main loop works ahead
#define RING 32
// A code is written after one tick's conversion has begun. The next converts it, and the one after reads it.
#define CONVERTER_TICKS 2

#define POWER_UP_MICROS 50000 // the ADC's reference needs 30 ms
#define CHECK_TICKS 16        // between two reads of the DAC's registers
// This input reads output 0 back, unless the station has a signal on it.
#define READ_BACK_INPUT 7
#define READ_BACK_CODES 328 // 0.1 V
#define READ_BACK_TICKS 10
#define STOPPING_MICROS 500000 // for the pressure to fall, once the frame says that it has stopped

static struct device device;
static struct player player;
static struct link link;

static struct board_inputs inputs[RING];
static struct board_outputs outputs[RING];
static volatile uint32_t sampled, worked; // ticks
static volatile bool converter_failed;
static uint32_t deadline;
static unsigned astray; // ticks for which the read-back has been wrong

_Noreturn void board_failed(void) {
    interrupts_off();
    pin_set(PIN_PERMIT, false);
    if (player.held_outputs) {
        // 0 V would be a load, so the command stays until the frame has stopped. If it never does, so be it.
        dac_abort();
        for (unsigned output = 0; output < DAC_OUTPUTS; output++)
            if (!(player.held_outputs >> output & 1))
                dac_write(output, 0);
        for (uint32_t running = TIMER_TIMERAWL; TIMER_TIMERAWL - running < STOPPING_MICROS;) {
            watchdog_feed();
            wait_micros(100);
            if (pin_is_high(PIN_FRAME_RUNNING))
                running = TIMER_TIMERAWL;
        }
    }
    dac_clear();
    watchdog_reset_now();
}

static bool reads_back(const struct board_inputs *in, uint32_t tick) {
    int32_t error = in->codes.of[READ_BACK_INPUT] - outputs[(tick - CONVERTER_TICKS) % RING].codes[0];
    bool is_wired = player.used_inputs && !(player.used_inputs >> READ_BACK_INPUT & 1);
    astray = is_wired && error != clamp(error, -READ_BACK_CODES, READ_BACK_CODES) ? astray + 1 : 0;
    return astray < READ_BACK_TICKS;
}

void board_tick(void) {
    uint32_t tick = sampled;
    TIMER_INTR = 1;
    deadline += player.tick_micros;
    TIMER_ALARM0 = deadline;
    // An alarm that is set late waits for 71 minutes.
    if ((int32_t)(deadline - TIMER_TIMERAWL) <= 0 || tick - worked >= LEAD)
        board_failed();
    watchdog_feed();

    struct board_inputs *in = &inputs[tick % RING];
    const struct board_outputs *out = &outputs[tick % RING];
    bool good = adc_read(in->codes.of);
    for (unsigned output = 0; output < DAC_OUTPUTS; output++)
        dac_write(output, out->codes[output]);
    pin_set(PIN_TRIGGER, out->trigger);
    in->frame_running = pin_is_high(PIN_FRAME_RUNNING);
    if (!good || !reads_back(in, tick) || (tick % CHECK_TICKS == 0 && !dac_check()))
        converter_failed = true;
    sampled = tick + 1;
}

// A failure lasts until the host has reset the trip. The converters are then set up afresh.
static bool converters_have_failed(void) {
    static bool has_tripped;
    if (!converter_failed)
        return false;
    if (!player.held_outputs)
        dac_clear();
    if (has_tripped && !device.interlock) {
        has_tripped = false;
        interrupts_off();
        converter_failed = !dac_start();
        adc_start();
        astray = 0;
        interrupts_on();
        return converter_failed;
    }
    has_tripped = true;
    return true;
}

static void work_on_samples(void) {
    for (uint32_t tick = worked; tick != sampled; worked = ++tick) {
        barrier();
        inputs[tick % RING].failed = converters_have_failed();
        pin_set(PIN_WORKING, true);
        player_tick(&player, &inputs[tick % RING], &outputs[(tick + LEAD) % RING]);
        pin_set(PIN_PERMIT, player.permit);
        pin_set(PIN_WORKING, false);
        barrier();
    }
}

// Each FIFO holds 32 bytes, which is 2.8 ms of the line.
static void serve_host(void) {
    while (!(UART_FR & UART_RX_EMPTY))
        link_receive(&link, (uint8_t)UART_DR);
    if (link.has_request) {
        device_answer(&device, &link, (uint64_t)device.clock);
        uint32_t tick_micros = device.station.channels > 1 ? SLOW_TICK_MICROS : TICK_MICROS;
        if (tick_micros != player.tick_micros)
            player_set_tick(&player, tick_micros);
    }
    while (link_is_sending(&link) && !(UART_FR & UART_TX_FULL))
        UART_DR = (uint32_t)link_next_byte(&link);
}

static void start_device(void) {
    struct wire_identity identity = {.name = "fatigue-rig Pico", .top_frequency = TOP_HERTZ};
    uint64_t id = flash_unique_id();
    for (unsigned digit = 16; digit--; id >>= 4)
        identity.serial[digit] = (uint8_t) "0123456789ABCDEF"[id & 15];
    device_init(&device, &identity, random_number() >> 1);
    player_init(&player, &device, TICK_MICROS, LEAD + CONVERTER_TICKS);
}

static void start_lines(void) {
    pin_as_output(PIN_PERMIT, false);
    pin_as_output(PIN_TRIGGER, false);
    pin_as_output(PIN_WORKING, false);
    pin_as_input(PIN_FRAME_RUNNING);
    uart_start(BAUD);
    GPIO_PAD(PIN_UART_RX) = PAD_INPUT_PULLED_UP;
    GPIO_CTRL(PIN_UART_TX) = GPIO_CTRL(PIN_UART_RX) = FUNCTION_UART;
}

_Noreturn void board_run(void) {
    chip_start();
    start_lines();
    start_device();
    wait_micros(POWER_UP_MICROS);
    converter_failed = !dac_start();
    adc_start();

    watchdog_start();
    deadline = (TIMER_TIMERAWL / TICK_MICROS + 2) * TICK_MICROS;
    TIMER_ALARM0 = deadline;
    TIMER_INTE = 1;
    NVIC_ISER = 1;
    for (;;) {
        work_on_samples();
        serve_host();
        if (worked == sampled)
            sleep();
    }
}
