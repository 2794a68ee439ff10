-- Which assets each of a chain's last commits changed. Each server's search index follows it.
CREATE TABLE asset_changes (
    slot BIGINT NOT NULL,
    number BIGINT NOT NULL,
    token BIGINT NOT NULL,
    -- Any asset from this id on may have changed too, unless it is -1.
    changed_from BIGINT NOT NULL,
    -- Ids, of 8 bytes each.
    changed BYTEA NOT NULL,
    PRIMARY KEY (slot, number)
);
INSERT INTO asset_changes SELECT slot, 1, 0, -1, '' FROM cursors;

-- Searches no longer run in the database.
DROP INDEX assets_by_did;
DROP INDEX assets_by_owner;

-- What encrypted documents opened to. They are users' data, since their providers may be gone.
CREATE TABLE plaintexts (
    did BYTEA NOT NULL,
    hash BYTEA NOT NULL,
    -- 1 if the server's own key opens it again.
    is_own BIGINT NOT NULL,
    document BYTEA NOT NULL,
    PRIMARY KEY (did, hash)
);
-- The hash is the fifth word of the log's data, which follows its address and two topics.
INSERT INTO plaintexts
    SELECT r.did, substr(e.log, 214, 32), 0, e.plaintext
    FROM events e JOIN replies r ON r.id = e.asset WHERE length(e.plaintext) > 0
    ON CONFLICT DO NOTHING;
-- PostgreSQL would keep the bytes of a dropped column.
UPDATE events SET plaintext = '' WHERE length(plaintext) > 0;
ALTER TABLE events DROP COLUMN plaintext;

-- While next_block is below this, the chain is being read anew and its old assets are served.
ALTER TABLE cursors ADD held_until BIGINT NOT NULL DEFAULT 0;
-- The block from which logs are being read again because the node left some out, or -1.
ALTER TABLE cursors ADD repair_from BIGINT NOT NULL DEFAULT -1;

-- What one more write to a log has to know of it, so that it need not read the rest.
CREATE TABLE log_tips (
    log {text} PRIMARY KEY,
    records BIGINT NOT NULL,
    tip BYTEA NOT NULL
);

-- About how much memory each log takes once it is parsed. Older records count by their length.
CREATE TABLE log_sizes (
    log {text} PRIMARY KEY,
    bytes BIGINT NOT NULL
);
INSERT INTO log_sizes SELECT log, SUM(length(record)) FROM log_records GROUP BY log;

-- One row: about how much room the logs and nonces take, which anyone may write.
CREATE TABLE anonymous_usage (bytes BIGINT NOT NULL);
INSERT INTO anonymous_usage SELECT
    (SELECT COALESCE(SUM(length(record) + 1024), 0) FROM log_records) + (SELECT 256 * COUNT(*) FROM nonces);
