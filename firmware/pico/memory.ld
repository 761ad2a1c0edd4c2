/* The boot block stays in flash. All else is copied to RAM, and the stack has what is left. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x10000000, LENGTH = 2M
    RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 264K - 16K
}
ENTRY(start)
stack_top = 0x20042000;

SECTIONS {
    .boot : { KEEP(*(.boot)) } > FLASH
    .program : ALIGN(4) {
        program_start = .;
        KEEP(*(.vectors))
        *(.text* .rodata* .data*)
        . = ALIGN(4);
        program_end = .;
    } > RAM AT > FLASH
    program_in_flash = LOADADDR(.program);
    .zeroed (NOLOAD) : ALIGN(8) {
        zeroed_start = .;
        *(.bss* COMMON)
        . = ALIGN(4);
        zeroed_end = .;
    } > RAM
    /DISCARD/ : { *(.ARM.exidx*) }
}
