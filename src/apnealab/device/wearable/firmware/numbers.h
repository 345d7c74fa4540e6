/* Small pieces of integer arithmetic. The firmware has no floats, so every build gives the same bytes. */
#pragma once

#include <stdint.h>

static inline int32_t smaller(int32_t one, int32_t other) { return one < other ? one : other; }
static inline int32_t larger(int32_t one, int32_t other) { return one > other ? one : other; }
static inline int32_t magnitude(int32_t value) { return value < 0 ? -value : value; }
static inline int32_t clamp(int32_t value, int32_t low, int32_t high) { return smaller(larger(value, low), high); }

/* Sorts `values`. */
static inline int32_t median(int32_t *values, int count) {
    for (int sorted = 1; sorted < count; sorted++) {
        int32_t next = values[sorted];
        int place = sorted;
        for (; place > 0 && values[place - 1] > next; place--) values[place] = values[place - 1];
        values[place] = next;
    }
    return values[count / 2];
}

/* Rounded down. */
static inline int32_t square_root(uint32_t value) {
    uint32_t root = 0;
    for (uint32_t bit = 1u << 15; bit; bit >>= 1) {
        if ((root | bit) * (root | bit) <= value) root |= bit;
    }
    return (int32_t)root;
}
