/* Primitives of Zig's standard library, which crypto.zig hands on. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { NONCE_BYTES = 12, TAG_BYTES = 16, HMAC_BYTES = 32 };

/* ChaCha20-Poly1305 of RFC 8439, in place. The header is authenticated and stays readable. */
void crypto_encrypt(void *text, size_t count, uint8_t *tag, const void *header, size_t header_count,
                    const uint8_t *nonce, const uint8_t *key);
/* HMAC-SHA256 of a header and a body, one after the other. */
void crypto_hmac(uint8_t *hash, const uint8_t *key, const void *header, size_t header_count, const void *body,
                 size_t count);
uint32_t crypto_crc32(const void *bytes, size_t count);
