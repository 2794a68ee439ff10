-- The credentials and presentations that OwnYourData's tools push. They are users' data.
CREATE TABLE credentials (
    -- 'credential' or 'presentation'.
    kind {text} NOT NULL,
    name {text} NOT NULL,
    -- The DID that may read a credential. Empty for a presentation.
    holder TEXT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (kind, name)
);

-- What a did:oyd repository remembers from one request of a client to its next.
CREATE TABLE sessions (
    name BYTEA PRIMARY KEY,
    -- In milliseconds since 1970.
    expires_at BIGINT NOT NULL,
    -- The room that the row counts for.
    bytes BIGINT NOT NULL,
    content BYTEA NOT NULL
);
CREATE INDEX sessions_by_expiry ON sessions (expires_at, bytes);
