/* Ten seconds of a night, as they go over the serial port. protocol.py reads them. Numbers are little-endian. */
#pragma once

#include "board.h"
#include "crypto.h"

enum {
    CHUNK_SAMPLES = 10 * SAMPLE_RATE,
    MOST_CHUNKS = 48 * 360, /* a recording ends after 48 hours */
    RUN_BYTES = 8,
    CALLS = 5,
    NO_CALL = INT16_MIN, /* in place of log-odds, which are in 256ths */
};

struct header {
    char magic[4];
    uint8_t device[DEVICE_ID_BYTES];
    uint32_t night, index;
    uint8_t run[RUN_BYTES]; /* tells apart two nights with one number; zeros until a lead is first on */
};

struct chunk {
    struct header header;
    struct {
        uint8_t nonce[NONCE_BYTES];
        int16_t plain[CALLS];
        uint8_t tag[TAG_BYTES];
    } patient;
    struct {
        uint8_t nonce[NONCE_BYTES];
        struct {
            int16_t calls[CALLS];
            uint16_t ecg[CHUNK_SAMPLES];
        } plain;
        uint8_t tag[TAG_BYTES];
    } recording;
    uint8_t signature[HMAC_BYTES];
    uint32_t crc; /* for the gateway, which has no key */
};

/* Fills in all but the ECG, which must be there, and encrypts each `plain` where it is.
 * All chunks of a night go through the same `chunk`, which starts as zeros. */
void chunk_seal(struct chunk *chunk, const struct keys *keys, uint32_t night, uint32_t index, const int16_t *calls);
