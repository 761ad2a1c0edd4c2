// What start.c calls.
#ifndef START_H
#define START_H

// After a reset, with memory ready.
_Noreturn void board_run(void);

// The interrupt of the timer's alarm 0.
void board_tick(void);

// A fault of the processor, or any other interrupt.
_Noreturn void board_failed(void);

#endif
