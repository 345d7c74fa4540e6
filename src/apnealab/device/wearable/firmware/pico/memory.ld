MEMORY {
    flash (rx) : ORIGIN = 0x10000000, LENGTH = 2048K - 4K /* the last sector counts the nights */
    ram (rwx) : ORIGIN = 0x20000000, LENGTH = 264K
}
ENTRY(on_reset)

SECTIONS {
    .boot : { KEEP(*(.boot)) . = ORIGIN(flash) + 256; } > flash
    .text : {
        KEEP(*(.vectors))
        . = ALIGN(4); device_keys = .; . += 136;
        *(.text .text.* .rodata .rodata.*)
        . = ALIGN(4);
    } > flash

    /* First in RAM, so that an overflow faults and spoils no data. */
    .stack (NOLOAD) : { . += 4K; stack_top = .; } > ram
    .data : { data_start = .; *(.ram_code .data .data.*) . = ALIGN(4); data_end = .; } > ram AT > flash
    data_in_flash = LOADADDR(.data);
    .bss (NOLOAD) : { . = ALIGN(4); bss_start = .; *(.bss .bss.* COMMON) . = ALIGN(4); bss_end = .; } > ram
    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.*) }
}
