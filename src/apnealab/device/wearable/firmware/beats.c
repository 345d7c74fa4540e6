/* A beat is a peak of the ECG's steepness, judged against the usual beat of the seconds around it.
 *
 * That height is a median, and no threshold learns from accepted beats. So an artefact costs only its own seconds.
 */
#include "beats.h"

#include "board.h"
#include "numbers.h"

enum {
    TAPS = 21,
    FILTER_DELAY = TAPS / 2,
    HALF_QRS = 4,    /* samples */
    PEAK_REACH = 7,  /* from the steepest stretch to the R peak */
    REFRACTORY = 22, /* no two beats are closer */
    LONGEST_INTERVAL = 2 * SAMPLE_RATE,
    SECONDS = 11, /* that give the usual beat */
    LAG = 4 * SAMPLE_RATE,
    RAW_RING = 32,
    RING = 512,

    /* In percent of the usual beat. A T wave or a twitch comes early, and a faint beat on time. */
    ON_TIME_HEIGHT = 35,
    EARLY_HEIGHT = 60,
    EARLY_PERCENT = 70, /* of the recent interval */
    LEAST_HEIGHT = 40,  /* in counts; under it there is no electrode */
    LEAST_KURTOSIS = 4, /* beats have 10 to 30, noise 3 and a hum 1.5 */
};

/* A band pass from about 6 to 28 Hz, in 1024ths. Its taps sum to 0, which removes the baseline. */
static const int16_t BAND_PASS[TAPS] = {
    -2, 0, 5, -11, -39, -17, -22, -159, -163, 188, 440, 188, -163, -159, -22, -17, -39, -11, 5, 0, -2,
};

struct second {
    bool lead_off;
    int32_t tallest;
    uint64_t squares, fourth_powers;
};

static int16_t raw[RAW_RING], filtered[RING];
static uint16_t steepness[RING];
static uint32_t now;
static bool was_on;
static struct second running, seconds[SECONDS]; /* the oldest first */
static int seconds_known;
static int32_t usual_height; /* 0 where the ECG holds no beats */
static uint32_t last_beat;
static int32_t recent_interval = SAMPLE_RATE;
static int32_t upward, downward; /* the recent beats' swings */

static int16_t band_pass(uint16_t sample) {
    bool on = sample != LEAD_OFF;
    if (on && !was_on) { /* so that the lead's return is no step */
        for (int place = 0; place < RAW_RING; place++) raw[place] = (int16_t)sample;
    }
    was_on = on;
    if (!on) return 0;
    raw[now % RAW_RING] = (int16_t)sample;
    int32_t sum = 0;
    for (uint32_t tap = 0; tap < TAPS; tap++) sum += BAND_PASS[tap] * raw[(now - tap) % RAW_RING];
    return (int16_t)(sum / 1024);
}

static uint16_t steepness_around(uint32_t centre) {
    int32_t sum = 0;
    for (uint32_t step = 0; step < 2 * HALF_QRS; step++) {
        uint32_t at = centre - HALF_QRS + step;
        sum += magnitude(filtered[(at + 1) % RING] - filtered[at % RING]);
    }
    return (uint16_t)smaller(sum, UINT16_MAX);
}

static int32_t find_usual_height(void) {
    int32_t heights[SECONDS];
    uint64_t squares = 0, fourth_powers = 0;
    int count = 0;
    for (int place = SECONDS - seconds_known; place < SECONDS; place++) {
        if (seconds[place].lead_off) continue;
        int neighbour = place + 1 < SECONDS ? place + 1 : place - 1; /* two seconds hold a beat */
        heights[count++] = larger(seconds[place].tallest, seconds[neighbour].tallest);
        squares += seconds[place].squares;
        fourth_powers += seconds[place].fourth_powers;
    }
    if (count == 0) return 0;
    uint64_t mean_square = squares / (uint64_t)(count * SAMPLE_RATE);
    int32_t height = median(heights, count);
    return height >= LEAST_HEIGHT && fourth_powers > LEAST_KURTOSIS * squares * mean_square ? height : 0;
}

static void finish_second(void) {
    for (int place = 0; place + 1 < SECONDS; place++) seconds[place] = seconds[place + 1];
    seconds[SECONDS - 1] = running;
    seconds_known = smaller(seconds_known + 1, SECONDS);
    running = (struct second){0};
    usual_height = find_usual_height();
}

static bool is_beat(uint32_t at) {
    int32_t height = steepness[at % RING];
    bool early = 100 * (int32_t)(at - last_beat) < EARLY_PERCENT * recent_interval;
    if (!usual_height || 100 * height < (early ? EARLY_HEIGHT : ON_TIME_HEIGHT) * usual_height) return false;
    for (uint32_t away = 1; away <= REFRACTORY; away++) {
        if (steepness[(at - away) % RING] >= height || steepness[(at + away) % RING] > height) return false;
    }
    return true;
}

/* The top of the complex, or its bottom in a lead whose beats point clearly down. */
static uint32_t r_peak(uint32_t around) {
    uint32_t top = around, bottom = around;
    for (uint32_t at = around - PEAK_REACH; at <= around + PEAK_REACH; at++) {
        if (filtered[at % RING] > filtered[top % RING]) top = at;
        if (filtered[at % RING] < filtered[bottom % RING]) bottom = at;
    }
    upward += filtered[top % RING] - upward / 32;
    downward += -filtered[bottom % RING] - downward / 32;
    return 2 * downward > 3 * upward ? bottom : top;
}

bool beats_add(uint16_t sample, uint32_t *at) {
    int32_t value = filtered[now % RING] = band_pass(sample);
    int32_t height = steepness[(now - HALF_QRS) % RING] = steepness_around(now - HALF_QRS);
    uint32_t square = (uint32_t)(value * value);
    running.lead_off |= sample == LEAD_OFF;
    running.tallest = larger(running.tallest, height);
    running.squares += square;
    running.fourth_powers += (uint64_t)square * square;
    if (++now % SAMPLE_RATE == 0) finish_second();

    if (now < LAG + FILTER_DELAY + PEAK_REACH || !is_beat(now - LAG)) return false;
    int32_t interval = (int32_t)(now - LAG - last_beat);
    if (interval <= LONGEST_INTERVAL) recent_interval += (interval - recent_interval) / 4;
    last_beat = now - LAG;
    *at = r_peak(last_beat) - FILTER_DELAY;
    return true;
}
