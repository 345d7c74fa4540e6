//! What crypto.h declares.
const std = @import("std");

export fn crypto_encrypt(
    text: [*]u8,
    count: usize,
    tag: *[16]u8,
    header: [*]const u8,
    header_count: usize,
    nonce: *const [12]u8,
    key: *const [32]u8,
) void {
    const Cipher = std.crypto.aead.chacha_poly.ChaCha20Poly1305;
    Cipher.encrypt(text[0..count], tag, text[0..count], header[0..header_count], nonce.*, key.*);
}

export fn crypto_hmac(
    hash: *[32]u8,
    key: *const [32]u8,
    header: [*]const u8,
    header_count: usize,
    body: [*]const u8,
    count: usize,
) void {
    var hmac = std.crypto.auth.hmac.sha2.HmacSha256.init(key);
    hmac.update(header[0..header_count]);
    hmac.update(body[0..count]);
    hmac.final(hash);
}

export fn crypto_crc32(bytes: [*]const u8, count: usize) u32 {
    return std.hash.Crc32.hash(bytes[0..count]);
}
