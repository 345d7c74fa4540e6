#include "rr.h"

#include "board.h"
#include "numbers.h"

enum {
    NEIGHBOURS = 7, /* intervals in the running median */
    JUDGED = NEIGHBOURS / 2,
    FINE = 100,            /* parts of an ECG sample, in which intervals are interpolated */
    TICKS = 2 * RR_RATE,   /* parts of an ECG sample, in which the middles of the series' samples are whole */
};

struct beat {
    int32_t at, interval; /* in ECG samples */
};

static struct beat recent[NEIGHBOURS]; /* the oldest first */
static int32_t beats_seen;
static struct beat last_kept; /* its interval is 0 before the first */
static int16_t series[RR_HISTORY];
static bool valid[RR_HISTORY];
static int32_t filled;

static int16_t logarithm(int32_t fine_interval) {
    const int16_t *pair = &LOG_TABLE[fine_interval / FINE];
    return (int16_t)(pair[0] + (pair[1] - pair[0]) * (fine_interval % FINE) / FINE);
}

/* Draws a straight line from the last interval that was kept. */
static void fill_until(struct beat next) {
    int32_t from = last_kept.interval ? last_kept.interval : next.interval;
    int32_t gap = next.at - last_kept.at;
    int32_t until = (next.at * TICKS + SAMPLE_RATE) / (2 * SAMPLE_RATE);
    for (filled = larger(filled, until - RR_HISTORY); filled < until; filled++) {
        int64_t since = (2 * filled + 1) * SAMPLE_RATE - last_kept.at * TICKS;
        int32_t rise = (int32_t)(since * FINE * (next.interval - from) / (gap * TICKS));
        series[filled % RR_HISTORY] = logarithm(from * FINE + rise);
        valid[filled % RR_HISTORY] = gap <= RR_LONGEST_GAP;
    }
    last_kept = next;
}

static bool is_plausible(int32_t interval) {
    int32_t intervals[NEIGHBOURS];
    for (int place = 0; place < NEIGHBOURS; place++) intervals[place] = recent[place].interval;
    int32_t usual = median(intervals, NEIGHBOURS);
    if (interval < RR_SHORTEST || interval > RR_LONGEST) return false;
    return 100 * magnitude(interval - usual) <= (int64_t)RR_LARGEST_JUMP_PERCENT * usual;
}

void rr_add_beat(uint32_t at) {
    struct beat newest = {(int32_t)at, (int32_t)at - recent[NEIGHBOURS - 1].at};
    for (int place = 0; place + 1 < NEIGHBOURS; place++) recent[place] = recent[place + 1];
    recent[NEIGHBOURS - 1] = newest;
    if (++beats_seen > NEIGHBOURS && is_plausible(recent[JUDGED].interval)) fill_until(recent[JUDGED]);
}

int16_t rr_log(int32_t sample) {
    return filled ? series[clamp(sample, 0, filled - 1) % RR_HISTORY] : 0;
}

bool rr_is_scorable(int32_t minute) {
    int32_t count = 0, stop = smaller((minute + 1) * RR_PER_MINUTE, filled);
    for (int32_t sample = larger(minute * RR_PER_MINUTE, 0); sample < stop; sample++) {
        count += valid[sample % RR_HISTORY];
    }
    return 2 * count >= RR_PER_MINUTE;
}
