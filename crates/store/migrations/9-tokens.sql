-- The provider's auth tokens that are still good. Only their hashes are kept.
CREATE TABLE auth_tokens (
    hash BYTEA PRIMARY KEY,
    address BYTEA NOT NULL,
    -- These two are in milliseconds since 1970.
    created_at BIGINT NOT NULL,
    valid_until BIGINT NOT NULL,
    -- For a smart wallet, the ids of the chains on which it signed, with spaces between them.
    chains TEXT NOT NULL
);
CREATE INDEX auth_tokens_by_address ON auth_tokens (address, created_at);
