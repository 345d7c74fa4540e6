/* The second-stage boot loader. The boot ROM copies it to RAM and runs it, if its CRC, which uf2.py adds, is right.
 * It maps the flash with the plain read command, which every flash chip knows, and jumps to the firmware. */
    .syntax unified
    .thumb
    .section .boot, "ax"

    ldr r0, =0x18000000     /* the flash's serial interface */
    movs r1, #0
    str r1, [r0, #0x08]     /* SSIENR: off */
    str r1, [r0, #0x04]     /* CTRLR1: one word for each read */
    movs r1, #4
    str r1, [r0, #0x14]     /* BAUDR: a quarter of the processor's clock */
    ldr r1, =0x001f0300
    str r1, [r0, #0x00]     /* CTRLR0: words of 32 bits, read as from an EEPROM */
    ldr r1, =0x03000218
    ldr r2, =0x180000f4
    str r1, [r2]            /* SPI_CTRLR0: command 03h of 8 bits, and an address of 24 */
    movs r1, #1
    str r1, [r0, #0x08]     /* SSIENR: on */

    ldr r0, =0x10000100     /* the vectors */
    ldr r1, =0xe000ed08
    str r0, [r1]            /* VTOR */
    ldmia r0, {r0, r1}
    msr msp, r0
    bx r1
    .ltorg
