/* All that the firmware needs of a board. pico/ and host/ each provide it, and call device_run. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SAMPLE_RATE = 100, /* Hz */
    LEAD_OFF = 0x8000, /* in place of a sample of 12 bits that is no reading */
    KEY_BYTES = 32,
    DEVICE_ID_BYTES = 8,
};

struct keys {
    uint8_t device[DEVICE_ID_BYTES];
    uint8_t recording[KEY_BYTES]; /* seals the ECG and the calls, for the hospital's clinicians */
    uint8_t patient[KEY_BYTES];   /* seals the calls alone, for the patient */
    uint8_t signing[KEY_BYTES];   /* shows the hospital's server who sent a chunk */
    uint8_t nonce[KEY_BYTES];
};

/* Waits for the next sample. False if there will be no more. */
bool board_read_sample(uint16_t *sample);
void board_send(const void *bytes, size_t count);
void board_warn(bool on);
/* For tests of the detector. `at` counts samples from the night's first. */
void board_note_beat(uint32_t at);

/* Records one night. `night` is a number that these keys have not had before. */
void device_run(const struct keys *keys, uint32_t night);
