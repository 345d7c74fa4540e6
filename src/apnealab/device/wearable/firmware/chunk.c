#include "chunk.h"

_Static_assert(sizeof(struct chunk) == 2140, "protocol.py expects no padding");

/* The nonce is a keyed hash of the header and the content. The header differs for every chunk of every night, and
 * if an erased flash should repeat a night's number, other content still gets another nonce. */
static void seal(const struct header *header, const struct keys *keys, const uint8_t *key, uint8_t *nonce, void *plain,
                 size_t count, uint8_t *tag) {
    uint8_t hash[HMAC_BYTES];
    crypto_hmac(hash, keys->nonce, header, sizeof *header, plain, count);
    for (int place = 0; place < NONCE_BYTES; place++) nonce[place] = hash[place];
    crypto_encrypt(plain, count, tag, header, sizeof *header, nonce, key);
}

/* The board has no randomness, but no two nights start with the same ECG. */
static void name_the_run(struct chunk *chunk, const struct keys *keys) {
    const uint16_t *ecg = chunk->recording.plain.ecg;
    bool named = false, has_signal = false;
    for (int place = 0; place < RUN_BYTES; place++) named |= chunk->header.run[place] != 0;
    if (named) return;
    for (int place = 0; place < CHUNK_SAMPLES; place++) has_signal |= ecg[place] != LEAD_OFF;
    if (!has_signal) return;
    uint8_t hash[HMAC_BYTES];
    crypto_hmac(hash, keys->nonce, &chunk->header, sizeof chunk->header, ecg, CHUNK_SAMPLES * sizeof *ecg);
    for (int place = 0; place < RUN_BYTES; place++) chunk->header.run[place] = hash[place];
}

void chunk_seal(struct chunk *chunk, const struct keys *keys, uint32_t night, uint32_t index, const int16_t *calls) {
    struct header *header = &chunk->header;
    for (size_t place = 0; place < sizeof header->magic; place++) header->magic[place] = "APN1"[place];
    header->night = night;
    header->index = index;
    for (int place = 0; place < DEVICE_ID_BYTES; place++) header->device[place] = keys->device[place];
    name_the_run(chunk, keys);
    for (int call = 0; call < CALLS; call++) {
        chunk->patient.plain[call] = chunk->recording.plain.calls[call] = calls[call];
    }
    seal(header, keys, keys->patient, chunk->patient.nonce, chunk->patient.plain, sizeof chunk->patient.plain,
         chunk->patient.tag);
    seal(header, keys, keys->recording, chunk->recording.nonce, &chunk->recording.plain, sizeof chunk->recording.plain,
         chunk->recording.tag);
    crypto_hmac(chunk->signature, keys->signing, header, sizeof *header, &chunk->patient,
                offsetof(struct chunk, signature) - sizeof *header);
    chunk->crc = crypto_crc32(chunk, offsetof(struct chunk, crc));
}
