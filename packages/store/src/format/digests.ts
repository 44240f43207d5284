/**
 * A block of 240 transactions has a digest of about 3 KB. A larger digest than this is not stored, and neither was any
 * in format 1. Readers must take a block that is not empty, and has no row in `digests`, to match every key.
 */
export const MAX_DIGEST_BYTES = 4096;
