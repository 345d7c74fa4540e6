#include "network.h"

#include "model.h"
#include "numbers.h"

/* An input that is not 0. After a ReLU about half are, and those are skipped. */
struct term {
    int32_t value;
    const int8_t *weights; /* [filters] */
};

static struct term terms[MOST_TERMS];

/* What lies under the filters at one position, until the pointer returned. Beyond the input's ends lie zeros. */
static const struct term *gather(const struct layer *layer, const uint8_t *input, int32_t length, int32_t zero,
                                 int32_t position) {
    int32_t filters = layer->filters, start = position * layer->stride - (layer->width - layer->stride) / 2;
    int32_t first = larger(start, 0), stop = smaller(start + layer->width, length);
    const int8_t *weights = layer->kernel + (first - start) * layer->channels * filters;
    const uint8_t *end = input + stop * layer->channels;
    struct term *next = terms;
    for (input += first * layer->channels; input < end; input++, weights += filters) {
        if (*input != zero) *next++ = (struct term){*input - zero, weights};
    }
    return next;
}

/* Four filters at once, whose sums stay in the processor's registers. */
__attribute__((noinline)) static void add_four(const struct term *end, int32_t first_filter, int32_t *sums) {
    int32_t a = 0, b = 0, c = 0, d = 0;
    for (const struct term *term = terms; term < end; term++) {
        const int8_t *weights = term->weights + first_filter;
        a += term->value * weights[0];
        b += term->value * weights[1];
        c += term->value * weights[2];
        d += term->value * weights[3];
    }
    sums[0] += a, sums[1] += b, sums[2] += c, sums[3] += d;
}

static void convolve_at(const struct layer *layer, const uint8_t *input, int32_t length, int32_t zero, int32_t position,
                        int32_t *sums) {
    const struct term *end = gather(layer, input, length, zero, position);
    int32_t filter = 0;
    for (int32_t place = 0; place < layer->filters; place++) sums[place] = layer->bias[place];
    for (; filter + 4 <= layer->filters; filter += 4) add_four(end, filter, sums + filter);
    for (; filter < layer->filters; filter++) {
        for (const struct term *term = terms; term < end; term++) sums[filter] += term->value * term->weights[filter];
    }
}

static int32_t rounded(int64_t scaled) { return (int32_t)((scaled + (1 << (MULTIPLIER_BITS - 1))) >> MULTIPLIER_BITS); }

static void apply(const struct layer *layer, const uint8_t *input, int32_t length, int32_t zero, uint8_t *output) {
    int32_t sums[MOST_FILTERS];
    for (int32_t position = 0; position < length / layer->stride; position++) {
        convolve_at(layer, input, length, zero, position, sums);
        for (int32_t filter = 0; filter < layer->filters; filter++) {
            int64_t scaled = sums[filter] > 0 ? (int64_t)sums[filter] * layer->multiplier[filter] : 0;
            if (layer->carried) scaled += input[position * layer->channels + filter] * (uint32_t)layer->carried[filter];
            *output++ = (uint8_t)smaller(rounded(scaled), UINT8_MAX);
        }
    }
}

static void add_member(const struct layer *layers, const uint8_t *views, int32_t *log_odds) {
    static uint8_t buffers[2][MOST_ACTIVATIONS];
    const uint8_t *input = views;
    int32_t length = WINDOW_SAMPLES;
    for (int place = 0; place < LAYERS - 1; place++) {
        apply(&layers[place], input, length, place == 0 ? INPUT_ZERO : 0, buffers[place % 2]);
        input = buffers[place % 2];
        length /= layers[place].stride;
    }
    const struct layer *last = &layers[LAYERS - 1];
    for (int32_t minute = 0; minute < WINDOW_MINUTES; minute++) {
        int32_t sums[MOST_FILTERS];
        convolve_at(last, input, length, 0, minute, sums);
        log_odds[minute] += rounded((int64_t)sums[0] * last->multiplier[0]);
    }
}

void network_run(const uint8_t *views, int32_t *log_odds) {
    for (int minute = 0; minute < WINDOW_MINUTES; minute++) log_odds[minute] = 0;
    for (int member = 0; member < MEMBERS; member++) add_member(NETWORKS[member], views, log_odds);
}
