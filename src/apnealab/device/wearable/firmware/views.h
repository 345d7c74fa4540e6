/* The network's input: the views of signals/view_shapes.py, in 8 bits. */
#pragma once

#include <stdint.h>

#include "model.h"

/* Fills `views`, [WINDOW_SAMPLES][VIEWS], for the window that ends before this sample of the RR series. */
void views_make(int32_t end, uint8_t *views);
