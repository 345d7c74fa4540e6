/* From the boot loader to board_main. */
#include "pico.h"
#include "registers.h"

enum { CRYSTAL_MHZ = 12, CRYSTAL_STARTUP = 6 * 47 /* about 6 ms */ };

extern uint32_t stack_top[], data_in_flash[], data_start[], data_end[], bss_start[], bss_end[];

static void halt(void) {
    for (;;) __asm__ volatile("wfi");
}

void on_reset(void);
void on_reset(void) {
    for (uint32_t *from = data_in_flash, *to = data_start; to < data_end;) *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;) *to++ = 0;
    board_main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*non_maskable)(void), (*fault)(void), (*unused[12])(void), (*timer)(void);
} VECTORS = {.stack = stack_top, .reset = on_reset, .non_maskable = halt, .fault = halt, .timer = on_sample_alarm};

void reset_and_release(uint32_t blocks) {
    RESETS_RESET |= blocks;
    RESETS_RESET &= ~blocks;
    while ((RESETS_RESET_DONE & blocks) != blocks) {}
}

static void start_pll(uint32_t pll, uint32_t multiplier, uint32_t first_divider, uint32_t second_divider) {
    PLL_CS(pll) = 1;
    PLL_FBDIV_INT(pll) = multiplier;
    PLL_PWR(pll) = PLL_DSMPD | PLL_POSTDIVPD;
    while (!(PLL_CS(pll) & PLL_LOCK)) {}
    PLL_PRIM(pll) = first_divider << 16 | second_divider << 12;
    PLL_PWR(pll) = PLL_DSMPD;
}

static void run_processor_from(uint32_t source) {
    CLK_SYS_CTRL = source;
    while (CLK_SYS_SELECTED != BIT(source)) {}
}

void start_clocks(void) {
    XOSC_STARTUP = CRYSTAL_STARTUP;
    XOSC_CTRL = XOSC_ENABLE_1_TO_15_MHZ;
    while (!(XOSC_STATUS & XOSC_STABLE)) {}
    run_processor_from(CLK_SYS_FROM_REF);
    CLK_REF_CTRL = CLK_REF_FROM_XOSC;
    while (CLK_REF_SELECTED != BIT(CLK_REF_FROM_XOSC)) {}

    reset_and_release(RESET_PLL_SYS | RESET_PLL_USB);
    start_pll(PLL_SYS, 125, 6, 2);
    start_pll(PLL_USB, 100, 5, 5);
    run_processor_from(CLK_SYS_FROM_PLL);
    CLK_PERI_CTRL = CLK_ENABLE;
    CLK_ADC_CTRL = CLK_ENABLE;
    WATCHDOG_TICK = TICK_ENABLE | CRYSTAL_MHZ;
}
