// The boot block. The chip's ROM copies these 256 bytes to the top of RAM, checks their CRC, and runs them.
// They make the flash readable, and copy the program to RAM, where no access can delay a tick.
    .syntax unified
    .thumb
    .section .boot, "ax"

    ldr r3, =0x18000000             // the SSI
    movs r0, #0
    str r0, [r3, #0x08]             // SSIENR: off
    str r0, [r3, #0x04]             // CTRLR1: one word for each read
    movs r0, #4
    str r0, [r3, #0x14]             // BAUDR
    ldr r0, =31 << 16 | 3 << 8
    str r0, [r3, #0x00]             // CTRLR0: words of 32 bits, read as from an EEPROM
    ldr r0, =0x03 << 24 | 2 << 8 | 6 << 2
    ldr r1, =0x180000F4
    str r0, [r1]                    // SPI_CTRLR0: command 03h, of 8 bits, with 24 bits of address
    movs r0, #1
    str r0, [r3, #0x08]             // SSIENR: on

    ldr r0, =program_in_flash
    ldr r1, =program_start
    ldr r2, =program_end
copy:
    ldmia r0!, {r3}
    stmia r1!, {r3}
    cmp r1, r2
    blo copy

    ldr r0, =program_start          // the vectors: the stack, then the start
    ldmia r0, {r0, r1}
    msr msp, r0
    bx r1

    .ltorg
    .org 256                        // uf2.py puts the CRC in the last four bytes
