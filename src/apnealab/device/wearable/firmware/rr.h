/* From heartbeats to an evenly sampled series of intervals, as signals/intervals.py makes it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "model.h"

enum {
    RR_PER_MINUTE = 60 * RR_RATE,
    RR_HISTORY = 20 * RR_PER_MINUTE, /* samples that are kept */
};

void rr_add_beat(uint32_t at);
/* The logarithm of the interval in seconds, times LOG_ONE. Before the night and after its last beat, the ends hold. */
int16_t rr_log(int32_t sample);
/* Whether at least half of this minute lies between beats that are close enough together. */
bool rr_is_scorable(int32_t minute);
