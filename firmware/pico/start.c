// The vectors, and what a C library would bring. boot.S has copied the whole program to RAM.
#include "start.h"

#include <stddef.h>

#include "rp2040.h"

extern uint32_t zeroed_start[], zeroed_end[], stack_top[];

_Noreturn void start(void);
void *memcpy(void *to, const void *from, size_t count);
void *memset(void *to, int byte, size_t count);

typedef uint32_t __attribute__((may_alias)) word;

enum { HANDLERS = 15 + 26, TIMER_HANDLER = 15 };

__extension__ static const struct {
    uint32_t *stack;
    void (*handlers[HANDLERS])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    stack_top,
    {
        [0] = start,
        [1 ... TIMER_HANDLER - 1] = board_failed,
        [TIMER_HANDLER] = board_tick,
        [TIMER_HANDLER + 1 ... HANDLERS - 1] = board_failed,
    },
};

_Noreturn void start(void) {
    VTOR = (uint32_t)&vectors;
    for (uint32_t *at = zeroed_start; at < zeroed_end; at++)
        *at = 0;
    board_run();
}

// The compiler calls these two to copy and to clear structs.
void *memcpy(void *to, const void *from, size_t count) {
    size_t at = 0;
    if (((uintptr_t)to | (uintptr_t)from) % 4 == 0)
        for (; at + 4 <= count; at += 4)
            *(word *)((uint8_t *)to + at) = *(const word *)((const uint8_t *)from + at);
    for (; at < count; at++)
        ((uint8_t *)to)[at] = ((const uint8_t *)from)[at];
    return to;
}

void *memset(void *to, int byte, size_t count) {
    size_t at = 0;
    if ((uintptr_t)to % 4 == 0)
        for (; at + 4 <= count; at += 4)
            *(word *)((uint8_t *)to + at) = 0x01010101u * (uint8_t)byte;
    for (; at < count; at++)
        ((uint8_t *)to)[at] = (uint8_t)byte;
    return to;
}
