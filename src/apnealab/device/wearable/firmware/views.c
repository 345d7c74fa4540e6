#include "views.h"

#include "numbers.h"
#include "rr.h"

enum view { SWING, RELATIVE_SWING, SLOPE, RELATIVE_SLOPE, LEVEL };

enum {
    FIRST = RR_HISTORY - WINDOW_SAMPLES, /* what comes before the window serves the running means */
    SWING_REACH = 60 * RR_RATE,
    USUAL_REACH = 150 * RR_RATE,
    SQUARE_UNIT = 256, /* so that a sum of squares fits in 32 bits */

    SWING_UNIT = LOG_ONE * 70 / 1000,
    SWING_NOISE = LOG_ONE * 5 / 1000,
    SLOPE_UNIT = LOG_ONE * 40 / 1000,
    SLOPE_NOISE = LOG_ONE * 3 / 1000,
    LEVEL_UNIT = LOG_ONE * 100 / 1000,
};

static int16_t log_rr[RR_HISTORY], derived[RR_HISTORY];

static int32_t held(const int16_t *values, int32_t place) { return values[clamp(place, 0, RR_HISTORY - 1)]; }

static uint8_t squash(int32_t value, int32_t unit) {
    int32_t size = SQUASH_TABLE[smaller((magnitude(value) * SQUASH_STEPS + unit / 2) / unit, SQUASH_LAST)];
    return (uint8_t)(INPUT_ZERO + (value < 0 ? -size : size));
}

static uint32_t square_at(int32_t place) {
    int32_t value = held(derived, place);
    return (uint32_t)(value * value + SQUARE_UNIT / 2) / SQUARE_UNIT;
}

/* `derived` in fixed units, and in the next view against the five minutes around. */
static void write_both_scales(uint8_t *view, int32_t unit, int32_t noise) {
    uint32_t squares = 0;
    for (int32_t place = FIRST - USUAL_REACH; place <= FIRST + USUAL_REACH; place++) squares += square_at(place);
    for (int32_t place = FIRST; place < RR_HISTORY; place++, view += VIEWS) {
        uint32_t mean_square = (squares + USUAL_REACH) / (2 * USUAL_REACH + 1) * SQUARE_UNIT;
        view[0] = squash(derived[place], unit);
        view[1] = squash(derived[place], square_root(mean_square + (uint32_t)(noise * noise)));
        squares += square_at(place + USUAL_REACH + 1) - square_at(place - USUAL_REACH);
    }
}

static void derive_swing(void) {
    int32_t sum = 0;
    for (int32_t place = -SWING_REACH; place <= SWING_REACH; place++) sum += held(log_rr, place);
    for (int32_t place = 0; place < RR_HISTORY; place++) {
        derived[place] = (int16_t)clamp(log_rr[place] - sum / (2 * SWING_REACH + 1), -INT16_MAX, INT16_MAX);
        sum += held(log_rr, place + SWING_REACH + 1) - held(log_rr, place - SWING_REACH);
    }
}

static void derive_slope(void) {
    for (int32_t place = 0; place < RR_HISTORY; place++) {
        int32_t slope = (held(log_rr, place + 1) - held(log_rr, place - 1)) * RR_RATE / 2;
        derived[place] = (int16_t)clamp(slope, -INT16_MAX, INT16_MAX);
    }
}

void views_make(int32_t end, uint8_t *views) {
    int32_t sum = 0;
    for (int32_t place = 0; place < RR_HISTORY; place++) sum += log_rr[place] = rr_log(end - RR_HISTORY + place);
    int32_t mean = sum / RR_HISTORY;
    for (int32_t place = FIRST; place < RR_HISTORY; place++) {
        views[(place - FIRST) * VIEWS + LEVEL] = squash(log_rr[place] - mean, LEVEL_UNIT);
    }
    derive_swing();
    write_both_scales(views + SWING, SWING_UNIT, SWING_NOISE);
    derive_slope();
    write_both_scales(views + SLOPE, SLOPE_UNIT, SLOPE_NOISE);
}
