/* Finding heartbeats in a running ECG. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Takes the next sample. True if that decides a beat, which lies some seconds back, at sample number `*at`. */
bool beats_add(uint16_t sample, uint32_t *at);
