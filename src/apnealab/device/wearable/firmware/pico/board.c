/* The board on a Raspberry Pi Pico. A timer's interrupt takes each sample, whatever else is running. */
#include "pico.h"
#include "registers.h"

enum {
    SERIAL_PIN = 0,
    LEAD_OFF_PLUS_PIN = 10,
    LEAD_OFF_MINUS_PIN = 11,
    WARNING_PIN = 15,
    ECG_PIN = 26, /* the ADC's first channel */
    PERIOD_US = 1000000 / SAMPLE_RATE,
    QUEUE = 1024, /* samples; judging a minute and sending a chunk take about a tenth of that */
};

/* uf2.py writes the keys into the finished image, so that no compiler's cache ever holds them. */
extern const struct keys device_keys;

static volatile uint16_t queue[QUEUE];
static volatile uint32_t sampled;
static uint32_t taken, next_alarm;

void on_sample_alarm(void) {
    TIMER_INTR = BIT(0);
    TIMER_ALARM0 = next_alarm += PERIOD_US;
    ADC_CS = ADC_EN | ADC_START_ONCE;
    while (!(ADC_CS & ADC_READY)) {}
    bool lead_off = SIO_GPIO_IN & (BIT(LEAD_OFF_PLUS_PIN) | BIT(LEAD_OFF_MINUS_PIN));
    queue[sampled % QUEUE] = lead_off ? LEAD_OFF : (uint16_t)ADC_RESULT;
    sampled++;
}

bool board_read_sample(uint16_t *sample) {
    while (taken == sampled) __asm__ volatile("wfi");
    *sample = queue[taken % QUEUE];
    if (sampled - taken > QUEUE) *sample = LEAD_OFF; /* overwritten: a gap, and the clock stays right */
    taken++;
    return true;
}

void board_send(const void *bytes, size_t count) {
    for (const uint8_t *next = bytes; count--; next++) {
        while (UART0_FR & UART_TXFF) __asm__ volatile("wfi"); /* until the next sample; a chunk takes 0.7 s */
        UART0_DR = *next;
    }
}

void board_warn(bool on) {
    if (on) SIO_GPIO_OUT_SET = BIT(WARNING_PIN);
    else SIO_GPIO_OUT_CLR = BIT(WARNING_PIN);
}

void board_note_beat(uint32_t at) { (void)at; }

static void start_pins(void) {
    reset_and_release(RESET_IO_BANK0 | RESET_PADS_BANK0 | RESET_ADC | RESET_TIMER | RESET_UART0);
    UART0_IBRD = 67; /* 115200 baud: 125 MHz / (16 * (67 + 52 / 64)) */
    UART0_FBRD = 52;
    UART0_LCR_H = UART_8_BITS_AND_FIFO;
    UART0_CR = UART_ENABLE_SENDING;
    GPIO_CTRL(SERIAL_PIN) = FUNCTION_UART;

    GPIO_CTRL(WARNING_PIN) = FUNCTION_SIO;
    SIO_GPIO_OE_SET = BIT(WARNING_PIN);
    PAD(LEAD_OFF_PLUS_PIN) = PAD_INPUT_ENABLE | PAD_PULL_UP; /* a broken wire reads as a lead that is off */
    PAD(LEAD_OFF_MINUS_PIN) = PAD_INPUT_ENABLE | PAD_PULL_UP;
    PAD(ECG_PIN) = PAD_OUTPUT_DISABLE;
    ADC_CS = ADC_EN;
    while (!(ADC_CS & ADC_READY)) {}
}

void board_main(void) {
    start_clocks();
    uint32_t night = claim_night(device_keys.device);
    if (night == 0) return;
    start_pins();
    TIMER_INTE = BIT(0);
    NVIC_ISER = BIT(TIMER_IRQ_0);
    TIMER_ALARM0 = next_alarm = TIMER_TIMERAWL + PERIOD_US;
    device_run(&device_keys, night);
}
