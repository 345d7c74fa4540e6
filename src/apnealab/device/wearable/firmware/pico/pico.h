/* What the files of the Pico's board share. */
#pragma once

#include "board.h"

void reset_and_release(uint32_t blocks);
/* The processor at 125 MHz, the ADC at 48 MHz, and the timer in microseconds. */
void start_clocks(void);
/* A number that this flash has not given before for this device. 0 if none can be stored. */
uint32_t claim_night(const uint8_t *device);

void board_main(void);
void on_sample_alarm(void);
