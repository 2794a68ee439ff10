-- did:oyd logs and did:ockam claims. The key makes one of two concurrent appends fail.
CREATE TABLE log_records (
    log {text} NOT NULL,
    position BIGINT NOT NULL,
    record BYTEA NOT NULL,
    PRIMARY KEY (log, position)
);
CREATE TABLE log_names (
    name {text} PRIMARY KEY,
    log {text} NOT NULL
);
