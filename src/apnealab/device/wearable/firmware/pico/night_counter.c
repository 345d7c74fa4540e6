/* Numbering the nights, in the last sector of the flash, which no UF2 file touches.
 *
 * Its first page names the device. In the rest, each start clears one more bit before it uses that bit's number.
 * Nothing is erased after the first start, so no power cut can take the count back.
 */
#include "pico.h"

enum {
    XIP_BASE = 0x10000000,
    PAGE = 256,
    SECTOR = 4096,
    COUNTER = 2 * 1024 * 1024 - SECTOR, /* from the start of the flash */
    TALLY_BITS = 8 * (SECTOR - PAGE),
    ERASE_SECTOR_COMMAND = 0x20,
};

#define STORED ((const volatile uint8_t *)(XIP_BASE + COUNTER))

struct boot_rom {
    void (*connect)(void), (*exit_xip)(void), (*flush_cache)(void), (*enter_xip)(void);
    void (*erase)(uint32_t offset, size_t count, uint32_t block_size, uint8_t block_command);
    void (*program)(uint32_t offset, const uint8_t *bytes, size_t count);
};

/* By its two letters, as section 2.8.3 of the datasheet describes. */
static uintptr_t rom_function(char first, char second) {
    const volatile uint16_t *addresses = (const volatile uint16_t *)0x14;
    uintptr_t (*look_up)(uintptr_t table, uint32_t code) = (uintptr_t(*)(uintptr_t, uint32_t))(uintptr_t)addresses[2];
    return look_up(addresses[0], (uint32_t)(first | second << 8));
}

/* In RAM, since no code can be read from the flash meanwhile. Interrupts are still off. */
__attribute__((section(".ram_code"), noinline)) static void write_from_ram(const volatile struct boot_rom *rom,
                                                                           uint32_t offset, const uint8_t *page) {
    rom->connect();
    rom->exit_xip();
    if (offset == COUNTER) rom->erase(COUNTER, SECTOR, SECTOR, ERASE_SECTOR_COMMAND);
    rom->program(offset, page, PAGE);
    rom->flush_cache();
    rom->enter_xip();
}

/* Clears the bits that are 0 in `bytes`, which stay within a page. Writing the first page erases the sector. */
static void write_bytes(uint32_t place, const uint8_t *bytes, size_t count) {
    const struct boot_rom rom = {
        .connect = (void (*)(void))rom_function('I', 'F'),
        .exit_xip = (void (*)(void))rom_function('E', 'X'),
        .flush_cache = (void (*)(void))rom_function('F', 'C'),
        .enter_xip = (void (*)(void))rom_function('C', 'X'),
        .erase = (void (*)(uint32_t, size_t, uint32_t, uint8_t))rom_function('R', 'E'),
        .program = (void (*)(uint32_t, const uint8_t *, size_t))rom_function('R', 'P'),
    };
    uint8_t page[PAGE];
    for (size_t at = 0; at < PAGE; at++) page[at] = 0xff;
    for (size_t at = 0; at < count; at++) page[place % PAGE + at] = bytes[at];
    write_from_ram(&rom, COUNTER + place / PAGE * PAGE, page);
}

static bool counts_for(const uint8_t *device) {
    for (int place = 0; place < DEVICE_ID_BYTES; place++) {
        if (STORED[place] != device[place]) return false;
    }
    return true;
}

static bool is_cleared(uint32_t bit) { return !(STORED[PAGE + bit / 8] >> bit % 8 & 1); }

uint32_t claim_night(const uint8_t *device) {
    if (!counts_for(device)) write_bytes(0, device, DEVICE_ID_BYTES);
    uint32_t used = TALLY_BITS;
    while (used > 0 && !is_cleared(used - 1)) used--;
    if (used == TALLY_BITS) return 0;
    uint8_t next = (uint8_t)~(1u << used % 8);
    write_bytes(PAGE + used / 8, &next, 1);
    return counts_for(device) && is_cleared(used) ? used + 1 : 0;
}
