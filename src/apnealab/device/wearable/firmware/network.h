/* The int8 networks. quantise.py does the same arithmetic in NumPy, to the bit. */
#pragma once

#include <stdint.h>

/* A convolution. Without `carried` its output replaces its input, and with it the two are added. */
struct layer {
    int32_t channels, filters, width, stride;
    const int8_t *kernel; /* [width][channels][filters] */
    const int32_t *bias, *multiplier, *carried; /* [filters] */
};

/* From `views`, [WINDOW_SAMPLES][VIEWS], to each of the window's minutes' log-odds, in 256ths. */
void network_run(const uint8_t *views, int32_t *log_odds);
