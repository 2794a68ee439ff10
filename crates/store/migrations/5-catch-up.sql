-- Blocks in which a user misses a transaction, until the indexer has read them again.
CREATE TABLE doubts (
    chain_id BIGINT NOT NULL,
    block BIGINT NOT NULL,
    PRIMARY KEY (chain_id, block)
);

-- Hashes land all over an index, so each commit rewrites most of it. A few of their digits make it a third the size.
DROP INDEX events_by_tx;
CREATE INDEX events_by_tx ON events (substr(tx, 1, 6));
DROP INDEX assets_by_did;
CREATE INDEX assets_by_did ON assets (substr(did, 8, 8));
