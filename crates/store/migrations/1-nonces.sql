CREATE TABLE nonces (
    address BYTEA PRIMARY KEY,
    -- As the client spelled it.
    nonce TEXT NOT NULL,
    -- The same number padded with zeros, so that it sorts.
    rank BYTEA NOT NULL
);
